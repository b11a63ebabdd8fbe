import os
from collections import defaultdict
from pathlib import Path

import click

from rtm10.errors import UserError
from tools.accuracy import checks, events, maps, plan, plots
from tools.accuracy.page import Row, rewrite, table
from tools.accuracy.trials import run_trials

PAGE = Path(__file__).resolve().parents[2] / "docs" / "accuracy.md"
# These run their own reductions.
_APART = {"events": events.tables, "maps": maps.tables, "checks": checks.tables}
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command()
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=20_000,
    show_default=True,
    help="The first simulator seed.",
)
@click.option(
    "--only",
    "parts",
    type=click.Choice(plan.PARTS),
    multiple=True,
    help="Make just this part; repeat it for more.",
)
@click.option(
    "--count",
    type=click.IntRange(1),
    help="Simulate at most so many of each kind, and write no page unless --page names one.",
)
@click.option(
    "--tec",
    "tec_folder",
    type=_FOLDER,
    help="Measured series for the stations: jpl_*.csv.gz from maps, and a satellite's whole days.",
)
@click.option(
    "--sky",
    "sky_path",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A measured map of the sky at 408 MHz, for the side lobes of the part `lobes`.",
)
@click.option(
    "--recordings",
    type=_FOLDER,
    help="A folder of NAME.csv.gz and NAME.truth.csv.gz, for the part `recorded`.",
)
@click.option(
    "--plots",
    "plots_folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Draw the worst stations into this folder.",
)
@click.option("--workers", type=click.IntRange(1), help="Processes; by default, one for each core.")
@click.option(
    "--page",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Rewrite the tables that have a marker here; by default, in the manual.",
)
def main(
    seed: int,
    parts: tuple[str, ...],
    count: int | None,
    tec_folder: Path | None,
    sky_path: Path | None,
    recordings: Path | None,
    plots_folder: Path | None,
    workers: int | None,
    page: Path | None,
) -> None:
    """Remake the tables of docs/accuracy.md. Exits 1 if a limit is missed.

    Example: python -m tools.accuracy --only stations --count 3 --plots worst/
    """
    entries: list[plan.Entry] = []
    for part in dict.fromkeys(parts or plan.PARTS):
        if part in _APART:
            continue
        if part != "recorded":
            entries += plan.simulated(part, seed, count, tec_folder, sky_path)
        elif recordings:
            if not (found := list(plan.recorded(recordings))):
                raise click.UsageError(f"{recordings} holds no recording with its truth")
            entries += found
        elif parts:
            raise click.UsageError("--only recorded needs --recordings")
    if plots_folder:
        plots_folder.mkdir(parents=True, exist_ok=True)
    page = page or (None if count else PAGE)

    wanted = [(source, entry.methods) for entry in entries for source in entry.sources]
    workers = workers or os.cpu_count() or 1
    tables: dict[str, list[Row]] = defaultdict(list)
    try:
        done = run_trials(wanted, workers)
        for part in (part for part in _APART if part in (parts or plan.PARTS)):
            tables |= _APART[part](seed, count, tec_folder, workers)
    except UserError as error:
        raise click.UsageError(str(error)) from None

    for entry in entries:
        tables[entry.marker] += entry.score(entry.trials(done))
    for marker, rows in tables.items():
        if not rows:
            raise click.UsageError(f"the recordings give nothing for the table {marker}")
        click.echo(f"{marker}\n{table(rows)}")
        if page:
            rewrite(page, marker, table(rows))
    for entry in entries:
        if plots_folder and entry.station_limit:
            plots.draw_worst(plots_folder, entry.station_limit, entry.trials(done))
    missed = any(row.met is False for rows in tables.values() for row in rows)
    raise SystemExit(int(missed))


if __name__ == "__main__":
    main()
