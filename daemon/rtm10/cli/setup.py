"""`rtm10 setup`."""

import os
import shutil
from pathlib import Path

import click

from rtm10.archive.latches import Latch, Latches
from rtm10.archive.lock import daemon_is_running
from rtm10.cli.helpers.options import STATION_CONFIG, station_config_option
from rtm10.commissioning import system
from rtm10.commissioning.device_checks import STOP_THE_DAEMON
from rtm10.commissioning.interview import (
    PASSWORD_FILE,
    interview,
    link_of,
    new_document,
    table_of,
    uses_own_broker,
)
from rtm10.commissioning.notify_offer import URLS_FILE, offer_notify
from rtm10.commissioning.ports import modem_rules, serial_ports
from rtm10.commissioning.questions import device_of, heading, say
from rtm10.commissioning.site_checks import site_warnings
from rtm10.commissioning.zero import differs_from_present, find_zero, write_settings
from rtm10.config.devices import ROLES, build_station, load_station
from rtm10.config.edit import read_document, write_document
from rtm10.config.load import ConfigError, load_config
from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.formats.output import replacing
from rtm10.runtime.access import why_unwritable

_REMEDIES = {
    "again": "try again",
    "change": "change your answers",
    "ignore": "go on all the same",
    "quit": "leave it for later",
}


@click.command()
@station_config_option
def command(config_path: Path) -> None:
    """Ask for a station's name, site and devices, write its configuration, and start it.

    It leads through `zero` and `doctor`, and asks before the feed moves. Run again, it offers the
    present values, and keeps the file's other keys. With another --config, it starts nothing.

    \b
    Example:
      sudo rtm10 setup
    """
    path = config_path.absolute()
    installed = path.resolve() == STATION_CONFIG.resolve()
    if installed:
        system.check_installed()
        if not path.parent.exists():
            path.parent.mkdir()
            path.parent.chmod(0o755)
    if reason := why_unwritable(path.parent):
        raise UserError(reason)
    say("Enter takes the value in brackets. The file is written after the questions on the broker.")
    _configure(path, installed)
    try:
        while not _commission(path, installed):
            _configure(path, installed)
        if installed:
            _start(path)
        else:
            say(f"Start the daemon with: rtm10 run --config {path}")
            say(f"For messages about its alarms: rtm10 notify --config {path} --to URL")
        say(
            "A station that is set up wrongly can still give plausible numbers. To check this one "
            "against the sky, follow the manual's page First light: "
            f"{system.MANUAL if installed and system.MANUAL.is_dir() else 'docs'}/first-light.md"
        )
    except (click.Abort, KeyboardInterrupt):
        click.echo(err=True)
        say(f"The station is not started. Your answers are in {path}: run setup again to go on.")
        if load_config(path).lacks_zero:
            say("Its synchro's zero is not known, so it must not observe yet.")
        elif installed:
            say("To start it as it is: sudo systemctl enable --now rtm10")
        raise


def _configure(path: Path, installed: bool) -> None:
    if path.exists():
        load_config(path)  # A file with mistakes is for a person to mend.
    document = read_document(path) if path.exists() else new_document()
    if not (installed or path.exists()):
        table_of(document, "archive")["data_dir"] = "data"
    while True:
        password = interview(document)
        try:
            config, _ = build_station(document.unwrap(), path)
            break
        except ConfigError as error:
            say(f"These do not fit together: {'; '.join(error.mistakes)}")
            click.confirm("Change your answers?", default=True, abort=True, err=True)
    heading("The configuration")
    for warning in site_warnings(config):
        say(f"Warning: {warning}")
    if installed:
        _stop(config)
    if daemon_is_running(config.archive.data_dir):
        raise UserError(STOP_THE_DAEMON)
    if password:
        _write_password(path.with_name(PASSWORD_FILE), password, installed)
    write_document(path, document)
    click.echo(f"Wrote {path}. Any older version is beside it, with a date.", err=True)
    if installed and system.MODEM_RULES.parent.is_dir():
        used = {device_of(link_of(getattr(config, role) or {})) for role in ROLES}
        ports = [port for port in serial_ports() if device_of(port.name) in used]
        system.MODEM_RULES.write_text(modem_rules(ports))


def _stop(config: Config) -> None:
    running = system.is_running()
    if running:
        click.confirm("The daemon must stop until setup ends. Stop it?", abort=True, err=True)
    if config.lacks_zero:
        say("Until the synchro's zero is found, the daemon will not start at a boot.")
        system.systemctl("disable", system.USER)
    if running:
        system.systemctl("stop", system.USER)


def _write_password(path: Path, password: str, installed: bool) -> None:
    with replacing(path) as partial:
        partial.touch(0o600)
        partial.write_text(f"{password}\n", "utf-8")
    if installed:
        shutil.chown(path, group=system.USER)
        path.chmod(0o640)


def _commission(path: Path, installed: bool) -> bool:
    """Find the zero, and run the doctor. Return False if the answers are to be changed."""
    heading("The synchro's zero")
    wanted = load_config(path).lacks_zero or click.confirm("Find it again?", err=True)
    while wanted:
        try:
            found = find_zero(path)
            far = differs_from_present(load_config(path), found)
            if not far or click.confirm("That is far. Take the new one?", err=True):
                write_settings(path, found)
                click.echo(f"Wrote the zero and the directions to {path}.", err=True)
            break
        except UserError as error:
            say(f"That failed: {error}")
            if _ask_remedy("again", "change", "quit") == "change":
                return False
    heading("The doctor")
    while True:
        options = ["--config", os.fspath(path)]
        if not load_station(path)[1].feed.controllable:
            click.confirm("Is everyone clear of the feed, and its motor on?", abort=True, err=True)
        elif click.confirm("Turn the feed 20° to check it? Everyone must be clear.", err=True):
            options.append("--move")
        if system.run_rtm10("doctor", *options, as_daemon=installed):
            return True
        remedy = _ask_remedy(*_REMEDIES)
        if remedy != "again":
            return remedy == "ignore"


def _ask_remedy(*choices: str) -> str:
    for choice in choices:
        click.echo(f"  {choice:8}{_REMEDIES[choice]}", err=True)
    kind = click.Choice(choices, case_sensitive=False)
    answer: str = click.prompt("What now?", type=kind, show_choices=False, err=True)
    if answer == "quit":
        raise click.Abort
    return answer


def _set_up_notify(path: Path) -> None:
    unit = "rtm10-notify"
    if system.systemctl("show", "--value", "-p", "LoadState", unit) != "loaded":
        say(f"For messages about alarms, install the unit {unit}; see installing.md.")
    elif offer_notify(path.with_name(URLS_FILE), system.is_enabled(unit)):
        system.systemctl("enable", unit)
        system.systemctl("restart", unit)  # It reads its files only when it starts.
        mqtt = load_config(path).mqtt
        if mqtt.password_credential or mqtt.key_credential:
            say(f"{unit} needs the daemon's credential too; see installing.md.")
    else:
        system.systemctl("disable", "--now", unit)


def _start(path: Path) -> None:
    heading("The service")
    caller = system.caller_outside_group()
    if caller and click.confirm(f"Let {caller} read the archive?", default=True, err=True):
        system.add_to_group(caller)
        say(f"{caller} is in the group {system.USER} from the next login.")
    timer = "rtm10-fetch-maps.timer"
    fetching = system.is_enabled(timer)
    fetching = click.confirm("Fetch GPS maps from the internet twice a day?", fetching, err=True)
    system.systemctl("enable" if fetching else "disable", "--now", timer)
    _set_up_notify(path)
    question = "Observe now, and after every boot? The feed will keep turning."
    click.confirm(question, abort=True, err=True)
    try:
        system.systemctl("enable", "--now", system.USER, "rtm10-daily.timer")
    except UserError:
        system.systemctl("disable", "--now", system.USER)  # Or a later try would start the feed.
        raise UserError("the daemon did not start; see `sudo journalctl -u rtm10 -n 20`") from None
    config = load_config(path)
    if (
        Latches(config.archive.data_dir).active - {Latch.ZERO_DOUBTFUL}
        or not config.acquisition.autostart
    ):
        say(
            "The daemon runs, but the feed is still held: see `rtm10 status`. Once it is clear, "
            "`sudo rtm10 ctl start --local` ends a hold, and `reset` a fault."
        )
    else:
        say("The daemon runs: see `rtm10 status`. From a cold start, the first TEC takes hours.")
    if uses_own_broker(read_document(path).get("mqtt", {})):
        system.systemctl("enable", "--now", "rtm10-dashboard")
        say("The dashboard is at http://127.0.0.1:8010/")
    else:
        say("For a dashboard on this broker, see 'Changing the units' in installing.md.")
