import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from tools.accuracy import cases
from tools.accuracy.scores import LIMITS, Score, score

PAGE = Path(__file__).resolve().parents[2] / "docs" / "accuracy.md"
HEADER = (
    "| Recordings | Method | RMS | Worst | paper3 | paper7 | RMS ÷ paper3 | Limit "
    "| With a TEC | Within 2σ | Met |\n" + "|---" * 11 + "|\n"
)


@click.command()
@click.option("--seed", default=20_000, show_default=True, help="The first simulator seed.")
@click.option(
    "--recordings",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of NAME.csv.gz and NAME.truth.csv.gz, for the second table.",
)
@click.option("--page", type=click.Path(exists=True, dir_okay=False, path_type=Path), default=PAGE)
def main(seed: int, recordings: Path | None, page: Path) -> None:
    """Remake the tables of docs/accuracy.md. Exits 1 if a limit is missed.

    Example: python -m tools.accuracy --recordings modelled/
    """
    sources: dict[str, Callable[[str], Iterator[cases.Case]]] = {}
    if recordings:
        sources["recorded"] = partial(cases.recorded, folder=recordings)
    sources["simulated"] = partial(cases.simulated, first_seed=seed)
    met = True
    for name, source in sources.items():
        scores = [score(limit, found) for limit in LIMITS if (found := list(source(limit.kind)))]
        if not scores:
            raise click.UsageError(f"{recordings} holds no recording with its truth")
        table = HEADER + "".join(map(_line, scores))
        click.echo(f"{name}\n{table}")
        between = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        page.write_text(between.sub(table, page.read_text("utf-8")), "utf-8")
        met &= all(result.met for result in scores)
    raise SystemExit(0 if met else 1)


def _line(result: Score) -> str:
    limit = result.limit
    errors = (result.rms_tecu, result.worst_tecu, result.paper3_tecu, result.paper7_tecu)
    cells = [
        f"{limit.title} ({result.recordings})",
        f"`{limit.method}`",
        *(f"{tecu:.2f}" for tecu in errors),
        f"{result.rms_tecu / result.paper3_tecu:.2f}",
        f"{limit.of_paper3} × paper3" if limit.of_paper3 else f"{limit.tecu} TECU",
        f"{result.with_tec:.1%}",
        f"{result.within_2_sigma:.1%}",
        "yes" if result.met else "**no**",
    ]
    return f"| {' | '.join(cells)} |\n"


if __name__ == "__main__":
    main()
