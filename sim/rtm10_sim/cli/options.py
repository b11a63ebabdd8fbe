"""Options that the simulator's commands share."""

from collections.abc import Callable
from typing import Any

import click

from rtm10.cli.options import FILE, Number

seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The same seed gives the same sky, instrument and noise.",
)
ionex_option = click.option(
    "--ionex",
    "ionex_paths",
    type=FILE,
    multiple=True,
    help="Follow these maps, from their date; repeat it for consecutive days.",
)


def speed_option(default: float) -> Callable[[Any], Any]:
    return click.option(
        "--speed",
        type=Number(0, 5000, min_open=True),
        default=default,
        show_default=True,
        help="Simulated seconds in a real second.",
    )
