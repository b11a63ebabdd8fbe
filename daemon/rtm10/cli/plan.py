"""`rtm10 plan`."""

import json
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import click

from rtm10.analysis.request import configured
from rtm10.cli.helpers.options import Number, config_option, parse_time
from rtm10.cli.helpers.range_options import output_option
from rtm10.cli.helpers.terminal import tell
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.formats.output import check_output, text_output
from rtm10.formats.suffixes import CSV, JSON, output_format
from rtm10.runtime.times import to_datetime, to_iso
from rtm10.science.planning import method_warnings, plan
from rtm10.science.setup import Setup


class _Quantity(NamedTuple):
    label: str
    unit: str
    meaning: str


_QUANTITIES = {
    "azimuth_deg": _Quantity("Azimuth", "deg", "point due north (azimuth from north through east)"),
    "elevation_deg": _Quantity("Elevation", "deg", "the site's latitude"),
    "pierce_latitude_deg": _Quantity(
        "Pierce latitude", "deg", "where the line of sight meets the shell; geocentric"
    ),
    "pierce_latitude_spherical_deg": _Quantity(
        "  spherical", "deg", "the same on a spherical Earth (the paper's equation 5)"
    ),
    "pierce_longitude_deg": _Quantity("Pierce longitude", "deg", "the site's own"),
    "t_bp_k": _Quantity("T_bp", "K", "the pole's polarised brightness as the reduction takes it"),
    "t_bp_spectrum_k": _Quantity("  by spectrum", "K", "the same by the paper's equation 3"),
    "chi_eq_deg": _Quantity("chi_eq", "deg", "the pole's position angle as the reduction takes it"),
    "chi_eq_spectrum_deg": _Quantity("  by spectrum", "deg", "the same by the paper's equation 4"),
    "k_tecu_per_deg": _Quantity("K", "TECU/deg", "K: TEC for a degree of Faraday rotation"),
    "wrap_tecu": _Quantity("Wrap", "TECU", "TEC of one wrap of 180 degrees"),
    "alpha": _Quantity("alpha", "", "undoes the RC filter's loss of amplitude"),
    "phi_tau_deg": _Quantity("phi_tau", "deg", "the RC filter's delay in position angle"),
    "noise_tecu": _Quantity("Noise", "TECU", "noise of one turn with a reading a second"),
    "noise_8_readings_tecu": _Quantity("  8 readings", "TECU", "the same with 8 readings a turn"),
    "chi_eq_error_tecu": _Quantity(
        "Error from chi_eq", "TECU", "offset from the uncertainty of chi_eq"
    ),
}


@click.command()
@click.option("--latitude", "latitude_deg", type=Number(-90, 90), metavar="DEG", help="North.")
@click.option("--longitude", "longitude_deg", type=Number(-180, 360), metavar="DEG", help="East.")
@click.option("--frequency", "frequency_mhz", type=Number(10, 10000), metavar="MHZ")
@click.option("--date", "time_s", type=parse_time, metavar="DATE", help="For K; by default, today.")
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object instead of a table.")
@output_option("CSV, or JSON for .json")
@config_option
def command(
    time_s: float | None,
    as_json: bool,
    output: Path | None,
    config_file: ConfigFile,
    **given: float | None,
) -> None:
    """Work out the pointing, pierce point, K and expected noise for a site and frequency.

    What is not given comes from the configuration. A terminal gets a table to read; a pipe or
    a file gets CSV.

    \b
    Example:
      rtm10 plan --latitude 52.9 --longitude 6.87 --frequency 350 --date 2027-01-01
    """
    file_format = output_format(output, *([JSON] if as_json else [CSV, JSON]))
    check_output(output, [config_file.path])
    setup = _changed(configured(config_file)[0] or Setup(), given)
    time_s = time.time() if time_s is None else time_s
    if setup.latitude_deg <= 0:
        raise UserError(f"from latitude {setup.latitude_deg:g}° the pole is not above the horizon")
    for warning in method_warnings(setup, time_s):
        tell(f"warning: {warning}")
    figures = {name: float(f"{value:.5g}") for name, value in asdict(plan(setup, time_s)).items()}
    if file_format is JSON:
        inputs = {name: getattr(setup, name) for name in sorted(given)}
        text = json.dumps({"time": to_iso(time_s)} | inputs | figures, indent=2)
    elif output is None and sys.stdout.isatty():
        _show(figures, setup, time_s)
        return
    else:
        rows = [f"{name},{value:g},{_QUANTITIES[name].meaning}" for name, value in figures.items()]
        text = "\n".join(["quantity,value,meaning", *rows])
    with text_output(output) as write:
        write(f"{text}\n")


def _show(figures: dict[str, float], setup: Setup, time_s: float) -> None:
    """Print the figures in columns that fit the terminal."""
    from rich.console import Console  # Slow to import.
    from rich.table import Column, Table

    table = Table(
        Column("Quantity", overflow="fold"),
        Column("Value", justify="right", no_wrap=True),
        Column("Unit", no_wrap=True),
        Column("Meaning", overflow="fold"),
        box=None,
        pad_edge=False,
    )
    for name, value in figures.items():
        label, unit, meaning = _QUANTITIES[name]
        table.add_row(label, f"{value:g}", unit, meaning)
    console = Console(highlight=False, markup=False)
    console.print(
        f"Latitude {setup.latitude_deg:g} N, longitude {setup.longitude_deg:g} E, "
        f"{setup.frequency_mhz:g} MHz, on {to_datetime(time_s):%Y-%m-%d}\n"
    )
    console.print(table)


def _changed(setup: Setup, given: dict[str, float | None]) -> Setup:
    """Apply the options, and drop a configured K or pole's values that they make invalid."""
    changes: dict[str, Any] = {
        name: value for name, value in given.items() if value not in (None, getattr(setup, name))
    }
    if changes:
        changes["k_tecu_per_deg"] = None
    if "frequency_mhz" in changes:
        changes |= {"t_bp_k": None, "chi_eq_deg": None}
    return replace(setup, **changes)
