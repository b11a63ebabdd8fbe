"""What a change of each of the tracker's settings does: `make sensitivity`."""

import os
from multiprocessing import get_context

import click
import numpy as np

from rtm10.science import settings

_FIRST_SEED, _DAYS = 30_000, 5
_FACTORS = (0.8, 1.2)
# For each rule that can keep a row from being plain, a value of its setting that takes it out.
_WITHOUT_RULE = {
    "OFF_CIRCLE": 100.0,
    "PLAIN_SIGMA_RAD": 100.0,
    "DISTURBED_RMS": 100.0,
    "CHECK_SIGMAS": 100.0,
    "STEP_RADII": 100.0,
    "PROVING_RAD": 0.0,
    "RADIUS_FACTOR": 100.0,
    "IMPLAUSIBLE_LOG_ODDS": 1000.0,
    "SURE": 0.5,
}


def measure(changes: dict[str, float], readings: list) -> list[float]:
    """Return the RMS error, worst error and share of plain rows, for `live` and then `smooth`.

    It needs a process of its own: the model reads the settings when it is imported.
    """
    vars(settings).update(changes)
    from rtm10.science.reduction import reduce
    from rtm10.science.setup import Setup

    figures = []
    for method in ("live", "smooth"):
        errors, count = [], 0
        for taken, truth_tecu in readings:
            first_s = taken.time_s[0] + 86400
            rows = [row for row in reduce(taken, Setup(), method) if row.time_s > first_s]
            count += len(rows)
            errors += [
                abs(row.tec_tecu - np.interp(row.time_s, taken.time_s, truth_tecu))
                for row in rows
                if row.tec_tecu is not None and row.plain
            ]
        sizes = np.array(errors or [np.nan])
        figures += [float(np.sqrt(np.mean(sizes**2))), float(sizes.max()), len(errors) / count]
    return figures


def scaled(name: str, factor: float) -> float:
    value = getattr(settings, name)
    return round(value * factor) if isinstance(value, int) else value * factor


@click.command()
@click.argument("names", nargs=-1)
@click.option("--rules", is_flag=True, help="Take out each rule for plain rows, one at a time.")
@click.option("--count", type=click.IntRange(min=1), default=3, help="How many stations.")
def main(names: tuple[str, ...], rules: bool, count: int) -> None:
    """Change each setting, or those named, by 20% either way, at rough stations."""
    from tools.accuracy.cases import Station

    known = [n for n in vars(settings) if n.isupper() and n not in ("DAY_S", "HOUR_S")]
    known = list(_WITHOUT_RULE) if rules else known
    if unknown := set(names) - set(known):
        raise click.UsageError(f"no setting {', '.join(sorted(unknown))}")
    trials: list[dict[str, float]] = [{}]
    for name in names or known:
        values = [_WITHOUT_RULE[name]] if rules else [scaled(name, f) for f in _FACTORS]
        trials += [{name: value} for value in values]
    found = [Station(_FIRST_SEED + n, _DAYS, "all").case() for n in range(count)]
    readings = [(case.readings, case.true_tec_tecu(case.readings.time_s)) for case in found]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with get_context("spawn").Pool(maxtasksperchild=1) as pool:
        rows = pool.starmap(measure, [(trial, readings) for trial in trials], chunksize=1)
    figures = ("rms_tecu", "worst_tecu", "plain")
    click.echo(",".join(["change", *(f"{m}_{f}" for m in ("live", "smooth") for f in figures)]))
    for trial, row in zip(trials, rows, strict=True):
        change = " ".join(f"{name}={value:g}" for name, value in trial.items()) or "none"
        click.echo(",".join([change, *(f"{figure:.3f}" for figure in row)]))


if __name__ == "__main__":
    main()
