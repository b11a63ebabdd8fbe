"""Options that the simulator's commands share."""

from collections.abc import Callable
from typing import Any

import click

from rtm10.cli.helpers.options import Number


def speed_option(default: float) -> Callable[[Any], Any]:
    return click.option(
        "--speed",
        type=Number(0, 5000, min_open=True),
        default=default,
        show_default=True,
        help="Simulated seconds in a real second.",
    )
