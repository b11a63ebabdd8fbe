"""Vertical TEC at a site's pierce point, from the IONEX maps of one or more days."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtm10.errors import UserError
from rtm10.formats.ionex_file import MapFile, read_map_file
from rtm10.formats.ionex_kinds import FINAL
from rtm10.formats.table.schema import Notify, warn
from rtm10.science.records import Floats, Progress
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, pierce_latitude_deg

_MAX_STEP_S = 6 * 3600.0  # Maps further apart say nothing of the time between them.


@dataclass(frozen=True, slots=True)
class _Map:
    file: MapFile
    index: int

    @property
    def epoch_s(self) -> float:
        return float(self.file.epochs_s[self.index])

    def tec_tecu(self, longitude_deg: float, time_s: Floats) -> Floats:
        """Interpolate the TEC. Only a global map is turned with the Sun, since it has no edge."""
        grid_deg = self.file.longitudes_deg
        turned_deg = (time_s - self.epoch_s) * 360 / DAY_S * self.file.is_global
        east_deg = (longitude_deg + turned_deg - grid_deg[0]) % 360 + grid_deg[0]
        return np.asarray(np.interp(east_deg, grid_deg, self.file.tec_tecu[self.index]))


class MapSeries:
    """Holds maps in order of time. At a midnight that two days share, the later day's is used."""

    def __init__(self, files: Iterable[MapFile], longitude_deg: float) -> None:
        self.files = _in_order(files)
        self._longitude_deg = longitude_deg
        self._maps = [_Map(file, i) for file in self.files for i in range(len(file.epochs_s))]
        self._epochs_s = np.array([one.epoch_s for one in self._maps])
        self._joined = [_are_neighbours(*pair) for pair in pairwise(self._maps)] + [False]

    @property
    def products(self) -> list[str]:
        return list(dict.fromkeys(map(product_of, self.files)))

    @property
    def epochs_s(self) -> Floats:
        return np.unique(self._epochs_s)

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        """List the first and last time of each stretch that the maps cover without a break."""
        spans: list[tuple[float, float]] = []
        for one, joined in zip(self._maps, [False, *self._joined], strict=False):
            carries_on = joined or (spans and spans[-1][1] == one.epoch_s)
            spans.append((spans.pop()[0] if carries_on else one.epoch_s, one.epoch_s))
        return spans

    def tec_tecu(self, time_s: ArrayLike) -> Floats:
        """Interpolate the TEC in space and time; NaN outside the spans and at a cell of 9999."""
        times_s = np.asarray(time_s, dtype=np.float64).ravel()
        tec_tecu = np.full(len(times_s), np.nan)
        order = np.argsort(times_s, kind="stable")
        edges = [*np.searchsorted(times_s[order], self._epochs_s), len(order)]
        for i in np.flatnonzero(np.diff(edges)):
            which = order[edges[i] : edges[i + 1]]
            at_s, before = times_s[which], self._maps[i]
            earlier = before.tec_tecu(self._longitude_deg, at_s)
            change = np.full(len(which), np.nan)
            if self._joined[i]:
                after = self._maps[i + 1]
                share = (at_s - before.epoch_s) / (after.epoch_s - before.epoch_s)
                change = share * (after.tec_tecu(self._longitude_deg, at_s) - earlier)
            tec_tecu[which] = earlier + np.where(at_s == before.epoch_s, 0, change)
        return tec_tecu.reshape(np.shape(time_s))


def read_ionex(
    paths: Iterable[Path | str],
    setup: Setup,
    progress: Progress | None = None,
    notify: Notify = warn,
) -> MapSeries:
    """Read maps as one series, taking a centre's best product of each day; see `products`.

    Other files that cover the same time are refused. Models count only if there is nothing else.
    """
    files = _read(paths, setup, progress)
    measured = [file for file in files if not file.is_model]
    if models := [file for file in files if file.is_model]:
        notify(model_notice(models[0]) + "; models are left out" * bool(measured))
    files = measured or models
    lesser = [file for file in files if file.kind != FINAL]
    dropped = {
        id(old) for old in lesser for new in files if supersedes(new, old) and _overlap(new, old)
    }
    return MapSeries((file for file in files if id(file) not in dropped), setup.longitude_deg)


def read_centres(
    paths: Iterable[Path | str], setup: Setup, with_models: bool = False
) -> dict[str, MapSeries]:
    """Read maps as one series for each product, by a name such as `AIUB 60 min`."""
    groups: dict[str, list[MapFile]] = {}
    for file in _read(paths, setup, None):
        if with_models or not file.is_model:
            groups.setdefault(product_of(file), []).append(file)
    return {name: MapSeries(files, setup.longitude_deg) for name, files in sorted(groups.items())}


def _read(paths: Iterable[Path | str], setup: Setup, progress: Progress | None) -> list[MapFile]:
    latitude_deg, listed, files = pierce_latitude_deg(setup), list(paths), []
    for path in listed:
        files.append(read_map_file(Path(path), latitude_deg, setup.longitude_deg))
        if progress:
            progress(len(files) / len(listed))
    return files


def product_of(file: MapFile) -> str:
    """Name a file's product, like `AIUB 60 min` or `AIUB 60 min predicted 1 d`."""
    return f"{file.agency} {file.interval_s / 60:.0f} min {file.kind.label}".rstrip()


def supersedes(one: MapFile, other: MapFile) -> bool:
    """Tell whether `one` is a later and better product than `other`, of the same centre."""
    return one.agency == other.agency and one.kind.rank > other.kind.rank


def model_notice(file: MapFile) -> str:
    return f"{file.path}: {product_of(file)} is a model, and no measurement of that day"


def _in_order(files: Iterable[MapFile]) -> list[MapFile]:
    kept: list[MapFile] = []
    for file in sorted(files, key=lambda file: (file.epochs_s[0], file.epochs_s[-1])):
        if kept and _are_copies(kept[-1], file):
            continue
        if kept and file.epochs_s[0] < kept[-1].epochs_s[-1]:
            raise UserError(
                f"{kept[-1].path} ({product_of(kept[-1])}) and {file.path} ({product_of(file)}) "
                "are different maps of the same time; give one centre's product at a time"
            )
        kept.append(file)
    return kept


def _overlap(one: MapFile, other: MapFile) -> bool:
    return bool(one.epochs_s[0] < other.epochs_s[-1] and other.epochs_s[0] < one.epochs_s[-1])


def _are_copies(one: MapFile, other: MapFile) -> bool:
    return np.array_equal(one.epochs_s, other.epochs_s) and np.array_equal(
        one.tec_tecu, other.tec_tecu, equal_nan=True
    )


def _are_neighbours(before: _Map, after: _Map) -> bool:
    """Whether to interpolate between two maps: never across products, or a missing day."""
    step_s = after.epoch_s - before.epoch_s
    if before.file is not after.file and (
        product_of(before.file) != product_of(after.file) or step_s > before.file.interval_s + 60
    ):
        return False
    return 0 < step_s <= _MAX_STEP_S
