"""Options that the simulator's commands share."""

import click

from rtm10.cli.options import FILE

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
