"""Which recordings go into which table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from tools.accuracy import cases, changes, lobes, scores, stations, waves
from tools.accuracy.cases import LobesStation, Mix, Recorded, Source, Station
from tools.accuracy.page import Row
from tools.accuracy.trials import Trial

PARTS = (
    "simulated",
    "lobes",
    "stations",
    "waves",
    "changes",
    "events",
    "maps",
    "checks",
    "recorded",
)
# By troubles and days. Multiples of three, so that the seasons weigh the same.
STATION_COUNTS: dict[tuple[Mix, float], int] = {
    ("all", 10): 24,
    ("all", 49): 6,
    ("mixed", 10): 24,
    ("none", 10): 24,
}
_WAVE_STATIONS = 9
_RECORDED_STATIONS = ("rough-*", "transmitter", "noise-storm", "calm", "calm-waves")


@dataclass(frozen=True, slots=True)
class Entry:
    """Rows of the table at a marker, and the reductions that they need."""

    marker: str
    sources: Sequence[Source]
    methods: Sequence[str]
    score: Callable[[Sequence[Trial]], Sequence[Row]]
    station_limit: stations.Limit | lobes.Limit | None = (
        None  # Set if its worst stations may be drawn.
    )

    def trials(self, done: Mapping[Source, Trial]) -> list[Trial]:
        return [done[source] for source in self.sources]


def simulated(
    part: str,
    first_seed: int,
    count: int | None,
    tec_folder: Path | None,
    sky_path: Path | None = None,
) -> Iterator[Entry]:
    """Plan a part on the simulator, with at most `count` recordings of each kind."""

    def drawn(troubles: Mix, days: float) -> list[Station]:
        seed = first_seed + 1000 * (1 + list(STATION_COUNTS).index((troubles, days)))
        seeds = range(seed, seed + STATION_COUNTS[troubles, days])[:count]
        return [Station(seed, days, troubles, tec_folder) for seed in seeds]

    untroubled = next(drawn(*kind) for kind in STATION_COUNTS if kind[0] == "none")
    match part:
        case "simulated":
            for kind in scores.LIMITS:
                yield _kind_entry(part, kind, cases.simulated(kind.kind, first_seed)[:count])
        case "lobes":
            titles = list(dict.fromkeys(limit.title for limit in lobes.LIMITS))
            for row in lobes.LIMITS:
                seed = first_seed + 10_000 + 300 * titles.index(row.title)
                recipe = 10, row.troubles, tec_folder, sky_path, row.setup
                seeds = range(seed, seed + row.stations)[:count]
                yield _lobes_entry(part, row, [LobesStation(seed, *recipe) for seed in seeds])
        case "stations":
            for limit in stations.LIMITS:
                yield _station_entry(part, limit, drawn(limit.troubles, limit.days))
        case "waves":
            calm = untroubled[:_WAVE_STATIONS]
            yield from _wave_entries(part, calm, [replace(one, trains=True) for one in calm])
        case "changes":
            yield from _change_entries(part, untroubled)


def recorded(folder: Path) -> Iterator[Entry]:
    """Plan the tables of whichever known recordings the folder holds."""

    def named(pattern: str) -> list[Recorded]:
        return cases.recordings(pattern, folder)

    for kind in scores.LIMITS:
        if sources := named(f"{kind.kind}*"):
            yield _kind_entry("recorded", kind, sources)
    for limit in stations.LIMITS:
        if (limit.troubles, limit.days) == ("all", 10) and (sources := named("rough-*")):
            yield _station_entry("recorded-stations", limit, sources)
    for source in (one for pattern in _RECORDED_STATIONS for one in named(pattern)):
        for method in ("live", "smooth"):
            alone = stations.Limit(source.name, "mixed", 0, method)  # The limits are for pools.
            yield _station_entry("recorded-stations", alone, [source])
    for row in lobes.LIMITS[:2]:
        if sources := named("lobes-*"):
            yield _lobes_entry("recorded-lobes", row, sources)
    if calm := named("calm")[:1]:
        if wavy := named("calm-waves")[:1]:
            yield from _wave_entries("recorded-waves", calm, wavy)
        yield from _change_entries("recorded-changes", calm)


def _kind_entry(marker: str, limit: scores.Limit, sources: Sequence[Source]) -> Entry:
    return Entry(marker, sources, limit.methods, lambda done: [scores.score_trials(limit, done)])


def _station_entry(marker: str, limit: stations.Limit, sources: Sequence[Source]) -> Entry:
    return Entry(
        marker, sources, limit.methods, lambda done: [stations.score_trials(limit, done)], limit
    )


def _lobes_entry(marker: str, limit: lobes.Limit, sources: Sequence[Source]) -> Entry:
    return Entry(
        marker, sources, [limit.method], lambda done: [lobes.score_trials(limit, done)], limit
    )


def _wave_entries(marker: str, calm: Sequence[Source], wavy: Sequence[Source]) -> list[Entry]:
    def rows(method: str, done: Sequence[Trial]) -> Sequence[Row]:
        pairs = zip(done[: len(calm)], done[len(calm) :], strict=True)
        return waves.score_trials(method, list(pairs))

    return [Entry(marker, [*calm, *wavy], [m], partial(rows, m)) for m in waves.METHODS]


def _change_entries(marker: str, sources: Sequence[Source]) -> list[Entry]:
    def rows(method: str, done: Sequence[Trial]) -> Sequence[Row]:
        return [changes.score_trials(method, done)]

    return [Entry(marker, sources, [m], partial(rows, m)) for m in changes.METHODS]
