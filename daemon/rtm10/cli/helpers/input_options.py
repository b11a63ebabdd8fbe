"""Options that say what to read and how, shared by `reduce`, `events`, `compare` and `report`."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

from rtm10.analysis.request import Request, configured
from rtm10.cli.helpers.options import FILE, Number, config_option
from rtm10.cli.helpers.range_options import Decorator, check_range, range_options, together
from rtm10.errors import UserError
from rtm10.formats.recording import ANGLE, SIGNAL
from rtm10.formats.table.schema import TIME, Column, TableOptions
from rtm10.formats.table.stamps import COUNTS, DATE_ORDERS
from rtm10.science.reduction import METHODS


def _parse_zone(text: str) -> tzinfo:
    offset = re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.IGNORECASE)
    if offset:
        sign = 1 if offset[1] == "+" else -1
        return timezone(sign * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo("UTC" if text.upper() in ("UTC", "Z") else text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise click.BadParameter(f"{text!r} is not a zone like Europe/Moscow or +03:00") from None


def _parse_start(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time like 2009-11-11T15:00:00Z") from None


def table_options(*columns: Column) -> Decorator:
    """Add the options that `table_options_of` reads to a command."""
    names = {"time": "time"} | {column.key: column.names[0] for column in columns}
    return together(
        click.option(
            "--timezone",
            type=_parse_zone,
            metavar="ZONE",
            help="Of times that name none, like Europe/Moscow or +03:00; by default, UTC.",
        ),
        click.option(
            "--time-format",
            type=click.Choice([*DATE_ORDERS, *COUNTS]),
            metavar="FORM",
            help=f"Settles ambiguous times: {', '.join([*DATE_ORDERS, *COUNTS])}.",
        ),
        click.option(
            "--start",
            type=_parse_start,
            metavar="TIME",
            help="When the logger's time was zero, if it counts elapsed time or was never set.",
        ),
        click.option(
            "--fill",
            "fills",
            type=float,
            multiple=True,
            metavar="NUMBER",
            help='Stands for "no value". Those like -9999 are known without it.',
        ),
        click.option(
            "--decimal", type=click.Choice(["point", "comma"]), help="Settles numbers like 1,234."
        ),
        *(
            click.option(
                f"--{key}-column",
                metavar="NAME",
                help=f"Its name, or its number from 1, if it is not called {name}.",
            )
            for key, name in names.items()
        ),
        *(
            click.option(
                f"--{column.key}-unit",
                type=click.Choice(column.unit_choices, case_sensitive=False),
                metavar=f"[{'|'.join(column.unit_choices)}]",
                help="If the file does not state it.",
            )
            for column in (TIME, *columns)
            if column.units
        ),
    )


def table_options_of(given: dict[str, Any]) -> TableOptions:
    def ending_in(suffix: str) -> dict[str, str]:
        return {k.removesuffix(suffix): v for k, v in given.items() if k.endswith(suffix) and v}

    units: dict[str, str | float] = {**ending_in("_unit")}
    if counts := given.get("counts_per_turn"):
        if "angle" in units:
            raise UserError("give either --angle-unit or --counts-per-turn, not both")
        units["angle"] = 360 / counts
    return TableOptions(
        columns=ending_in("_column"),
        units=units,
        start=given["start"],
        fills=given["fills"],
        time_format=given["time_format"],
        timezone=given["timezone"],
        decimal=given["decimal"],
    )


reduction_options = together(
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default="smooth",
        show_default=True,
        help="smooth uses all the data; live is the daemon's; paper3 and paper7 are circle fits.",
    ),
    config_option,
    click.option(
        "--kelvin-per-mv",
        type=Number(1e-12, 1e6),
        help="The scale, where no calibration sets it.",
    ),
    click.option(
        "--tec-hint",
        type=Number(0, 500),
        metavar="TECU",
        help="A rough TEC at --from, or else at the first reading, to pick the 180° branch.",
    ),
    click.option("--calibrations", type=FILE, help="A table from `export calibrations`."),
    click.option("--hints", type=FILE, help="A table from `export hints`."),
    range_options,
    table_options(ANGLE, SIGNAL),
    click.option(
        "--counts-per-turn",
        type=Number(1e-3, 1e12),
        help="For angles in an encoder's counts, or in volts: the value of a full turn.",
    ),
)


def request_of(
    sources: Sequence[Path], given: dict[str, Any], maps: Sequence[Path] = ()
) -> Request:
    """Build a request from the values of `reduction_options`."""
    check_range(given["from_s"], given["to_s"])
    setup, wiring = configured(given["config_file"])
    return Request(
        sources=sources,
        table=table_options_of(given),
        setup=setup,
        wiring=wiring,
        from_s=given["from_s"],
        to_s=given["to_s"],
        kelvin_per_mv=given["kelvin_per_mv"],
        tec_hint_tecu=given["tec_hint"],
        calibrations_path=given["calibrations"],
        hints_path=given["hints"],
        map_paths=maps,
    )
