"""`rtm10 check-sky`."""

import csv
import io
import shutil
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rtm10.analysis.observations import load_observations
from rtm10.analysis.sky_check import check_with_remedies
from rtm10.cli.helpers.assumed_site import note_assumed_site
from rtm10.cli.helpers.input_options import reduction_options
from rtm10.cli.helpers.range_options import output_option
from rtm10.cli.helpers.reducing import checked_request, files_argument
from rtm10.cli.helpers.terminal import notices, progress_bar
from rtm10.formats.output import text_output
from rtm10.formats.suffixes import CSV, output_format
from rtm10.science.checks.findings import Finding, Verdict

_COLOURS = {Verdict.OK: "green", Verdict.WRONG: "red", Verdict.UNKNOWN: "yellow"}
_INDENT = 20  # The width of the first two columns.


@click.command()
@files_argument
@output_option("CSV")
@reduction_options
def command(files: tuple[Path, ...], output: Path | None, **given: Any) -> None:
    """Check from its last five days that a station is set up rightly. Exits 1 if it is not.

    The checks are signal, direction, tau, time and level; the last two need GPS maps. The inputs
    and options are those of `reduce`, but no verdict depends on the method or a hint.

    \b
    Example:
      rtm10 check-sky /var/lib/rtm10
      rtm10 check-sky days.csv maps/*.Z --config rtm10.toml
    """
    output_format(output, CSV)
    request = checked_request(files, output, given)
    with notices() as notify:
        note_assumed_site(notify, given["config_file"], request.sources)
        with progress_bar("Reading") as progress:
            observations = load_observations(request, "smooth", notify, progress)
        done = check_with_remedies(observations, request.span[0])
        notify(done.scope)
    if output is None and sys.stdout.isatty():
        _show(done.findings)
    else:
        with text_output(output) as write:
            write(_as_csv(done.findings))
    if done.wrong:
        click.get_current_context().exit(1)


def _as_csv(findings: Sequence[Finding]) -> str:
    text = io.StringIO()
    rows = [(one.check, one.verdict, one.message) for one in findings]
    csv.writer(text, lineterminator="\n").writerows([("check", "verdict", "message"), *rows])
    return text.getvalue()


def _show(findings: Sequence[Finding]) -> None:
    """Print a table. A command gets one unbroken line, so that it can be copied."""
    width = max(shutil.get_terminal_size().columns - _INDENT, 30)
    click.secho(f"{'Check':11}{'Verdict':9}Message", bold=True)
    for one in findings:
        words, sudo, command = one.message.partition("sudo rtm10 amend")
        lines = textwrap.wrap(words, width, break_on_hyphens=False, break_long_words=False)
        verdict = click.style(f"{one.verdict:9}", fg=_COLOURS[one.verdict])
        click.echo(f"{one.check:11}{verdict}" + f"\n{' ' * _INDENT}".join(lines))
        if sudo:
            click.echo(f"  {sudo}{command}")
