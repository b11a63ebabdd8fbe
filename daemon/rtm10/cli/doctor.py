"""`rtm10 doctor`."""

from collections.abc import Iterator
from pathlib import Path

import click

from rtm10.cli.helpers.options import station_config_option
from rtm10.commissioning import host_checks
from rtm10.commissioning.broker_check import check_broker
from rtm10.commissioning.device_checks import check_devices
from rtm10.commissioning.finding import Finding, Verdict
from rtm10.commissioning.sandbox import check_sandbox
from rtm10.commissioning.site_checks import site_warnings
from rtm10.config.devices import Drivers, load_station
from rtm10.config.model import Config
from rtm10.station.alarms import NO_ZERO

_COLOURS = {
    Verdict.OK: "green",
    Verdict.SKIPPED: "yellow",
    Verdict.WARNING: "yellow",
    Verdict.FAILED: "red",
}


@click.command()
@station_config_option
@click.option("--move", is_flag=True, help="Also turn the feed 20°, to check its speed and sense.")
def command(config_path: Path, move: bool) -> None:
    """Try each device, the broker, the clock and the disk, and say how to mend what fails.

    It moves nothing unless asked, and exits 1 if a check fails. Run it as the daemon's user.

    \b
    Example:
      sudo -u rtm10 rtm10 doctor --config /etc/rtm10/rtm10.toml
    """
    verdicts = set()
    for finding in _examine(*load_station(config_path), config_path, move):
        verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict])
        click.echo(f"{verdict}{finding.subject:10}{' '.join(finding.detail.split())}")
        if finding.remedy:
            click.echo(f"{'':18}-> {finding.remedy}")
        verdicts.add(finding.verdict)
    if Verdict.FAILED in verdicts:
        raise click.exceptions.Exit(1)


def _examine(config: Config, drivers: Drivers, path: Path, move: bool) -> Iterator[Finding]:
    clock = config.clock.build()
    yield from (Finding("site", Verdict.WARNING, warning) for warning in site_warnings(config))
    if config.lacks_zero:
        yield Finding("zero", Verdict.WARNING, NO_ZERO)
    yield from check_devices(config, drivers, move)
    yield from check_sandbox(config, path)
    yield check_broker(config)
    yield host_checks.check_clock(clock, config.clock.trusted)
    yield from host_checks.check_storage(config.archive, clock.simulated)
