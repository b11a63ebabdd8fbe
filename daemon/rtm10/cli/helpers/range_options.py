"""Options of every command that writes a table over a range of time."""

from collections.abc import Callable
from typing import Any

import click

from rtm10.cli.helpers.options import FILE, parse_time
from rtm10.errors import UserError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def output_option(formats: str) -> Decorator:
    text = f"Write here, not to standard output: {formats}. A further .gz packs text."
    return click.option("-o", "--output", type=FILE, help=text)


plain_option = click.option(
    "--plain", is_flag=True, help="Keep only the plain rows: those with a TEC and no harmful flag."
)
range_options = together(
    click.option("--from", "from_s", type=parse_time, metavar="TIME", help="Start; ISO 8601, UTC."),
    click.option("--to", "to_s", type=parse_time, metavar="TIME", help="End, not included."),
)


def check_range(from_s: float | None, to_s: float | None) -> None:
    if from_s is not None and to_s is not None and from_s >= to_s:
        raise UserError("--from must be earlier than --to")
