"""`rtm10 events`."""

from pathlib import Path
from typing import Any

import click

from rtm10.cli.helpers.input_options import reduction_options
from rtm10.cli.helpers.range_options import output_option
from rtm10.cli.helpers.reducing import files_argument, reduced
from rtm10.cli.helpers.terminal import tell
from rtm10.formats.events import HEADER, event_lines
from rtm10.formats.output import text_output
from rtm10.formats.suffixes import CSV, output_format
from rtm10.science.events import find_events
from rtm10.science.quiet_day import LEAST_DAYS
from rtm10.science.sky import DAY_S


@click.command()
@files_argument
@output_option("CSV")
@reduction_options
def command(files: tuple[Path, ...], output: Path | None, **given: Any) -> None:
    """List the waves, sudden increases and storms in recordings, or in an archive.

    The inputs and options are those of `reduce`. An event that outlasts the data has no end.

    \b
    Example:
      rtm10 events week.csv -o events.csv
      rtm10 events /var/lib/rtm10 --from 2026-03-01 --to 2026-04-01
    """
    output_format(output, CSV)
    rows, observations = reduced(files, output, given)
    earlier = observations.results_before(rows[0].time_s)
    if (
        sum(row.plain for row in (*earlier, *rows)) * observations.setup.period_s
        < LEAST_DAYS * DAY_S
    ):
        tell(f"no storm can be found: the quiet-day curve needs {LEAST_DAYS} days of plain rows")
    with text_output(output) as write:
        write(f"{HEADER}\n{event_lines(find_events(rows, observations.setup, earlier))}")
