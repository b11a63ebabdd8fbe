"""What `reduce`, `events` and `report` are asked to read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from rtm10.archive.reader import archive_file
from rtm10.config.file import ConfigFile
from rtm10.formats.table.schema import TableOptions
from rtm10.science.setup import Setup
from rtm10.station.amendments import SIGNAL_SIGN, WIRING_DEFAULTS


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    sources: Sequence[Path]
    table: TableOptions = field(default_factory=TableOptions)
    setup: Setup | None = None  # By default the archive's, or else the paper's.
    wiring: Mapping[str, float] = field(default_factory=dict)  # What a configuration states of it.
    from_s: float | None = None
    to_s: float | None = None
    kelvin_per_mv: float | None = None
    tec_hint_tecu: float | None = None
    calibrations_path: Path | None = None
    hints_path: Path | None = None
    map_paths: Sequence[Path] = ()

    @property
    def span(self) -> tuple[float, float]:
        return (
            -math.inf if self.from_s is None else self.from_s,
            math.inf if self.to_s is None else self.to_s,
        )

    @property
    def files(self) -> list[Path | None]:
        return [
            *map(archive_file, self.sources),
            self.calibrations_path,
            self.hints_path,
            *self.map_paths,
        ]

    @property
    def overrides(self) -> bool:
        """Tell whether any option takes the place of what an archive's log says."""
        given = self.setup, self.kelvin_per_mv, self.tec_hint_tecu, self.map_paths or None
        return any(value is not None for value in (*given, self.calibrations_path, self.hints_path))

    def setup_over(self, logged: Setup) -> Setup:
        """Return a logged setup, with the request's own setup and kelvin scale in its place."""
        setup = self.setup or logged
        return replace(setup, kelvin_per_mv=self.kelvin_per_mv or setup.kelvin_per_mv)


def configured(config_file: ConfigFile) -> tuple[Setup | None, dict[str, float]]:
    """Return a configuration's setup, and the wiring that it states."""
    if config_file.path is None:
        return None, {}
    config = config_file.config
    stated = {f"synchro.{key}": value for key, value in (config.synchro or {}).items()}
    if "signal_sign" in config.acquisition.model_fields_set:
        stated[SIGNAL_SIGN] = config.acquisition.signal_sign
    numbers = {key: value for key, value in stated.items() if isinstance(value, int | float)}
    return config.setup(), {key: numbers[key] for key in WIRING_DEFAULTS if key in numbers}
