"""What made a series, and the attributes in which a netCDF file says so."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.records import Calibration, TecHint
from rtm10.science.setup import Setup
from rtm10.station.amendments import Amendment

Value = float | str | None
SETUP_KEYS = tuple(column.name for column in fields(Setup))
PLACE_KEYS = ("latitude_deg", "longitude_deg", "height_m", "shell_height_km")
OTHER_NUMBERS = ("zero_deg", "direction", "signal_sign", "clock_offset_s")
_UNSET = "unset"


class TimedValue(NamedTuple):
    """A setting's value, from a time by the station's clock until the next value's."""

    from_s: float
    value: Value


Settings = Mapping[str, Sequence[TimedValue]]  # By the configuration's keys, without their tables.


@dataclass(frozen=True, slots=True, kw_only=True)
class Provenance:
    """None stands for what the source cannot say."""

    settings: Settings
    station: str | None = None
    simulated: bool | None = None
    method: str | None = None
    inputs: Sequence[str] = ()  # Names alone: a path would tell of the maker's computer.
    maps: Sequence[str] = ()
    calibrations: Sequence[Calibration] = ()
    hints: Sequence[TecHint] = ()
    applied: Sequence[Amendment] = ()
    not_applied: Sequence[Amendment] = ()
    remarks: Sequence[str] = ()

    @property
    def setup(self) -> Setup:
        """The settings at the last row."""
        last: dict[str, Any] = {key: held[-1].value for key, held in self.settings.items()}
        return Setup(**{key: last[key] for key in SETUP_KEYS if key in last})

    @property
    def changed(self) -> Settings:
        return {key: held for key, held in self.settings.items() if len(held) > 1}

    def between(self, first_s: float, last_s: float) -> "Provenance":
        """Keep the settings and amendments of the rows between two times, both included."""
        span = stored_span(self.applied, first_s, last_s)
        return replace(
            self,
            settings={key: _within(held, *span) for key, held in self.settings.items()},
            applied=[one for one in self.applied if one.overlaps(first_s, last_s + 1e-3)],
            not_applied=[one for one in self.not_applied if one.overlaps(first_s, last_s + 1e-3)],
        )


def values_of(setup: Setup) -> dict[str, Value]:
    """Return a setup's values as they are used, with the pole's filled in."""
    return asdict(setup) | {"chi_eq_deg": setup.pole_chi_eq_deg, "t_bp_k": setup.pole_t_bp_k}


def unchanging(values: Mapping[str, Value]) -> Settings:
    return {key: [TimedValue(0.0, value)] for key, value in values.items()}


def name_of(path: Path) -> str:
    return Path(os.path.abspath(path)).name  # noqa: PTH100 - a link keeps its own name


def provenance_of_maps(setup: Setup, paths: Iterable[Path]) -> Provenance:
    """Describe values from maps, on which the instrument has no bearing."""
    values = {key: getattr(setup, key) for key in (*PLACE_KEYS, "frequency_mhz", "k_tecu_per_deg")}
    return Provenance(settings=unchanging(values), simulated=False, inputs=[*map(name_of, paths)])


def stored_span(applied: Iterable[Amendment], first_s: float, last_s: float) -> tuple[float, float]:
    """Return the times that the station's clock gave to the rows between two true times."""
    moved_s, unmoved_s = list[float](), {first_s, last_s}
    for one in applied:
        offset_s = one.clock_offset_s
        from_s, to_s = one.from_s - offset_s, one.to_s - offset_s
        if offset_s and from_s <= last_s and first_s < to_s:
            moved_s += max(from_s, first_s) + offset_s, min(to_s - 1e-3, last_s) + offset_s
            unmoved_s -= {time_s for time_s in unmoved_s if from_s <= time_s < to_s}
    return min([*moved_s, *unmoved_s]), max([*moved_s, *unmoved_s])


def _within(held: Sequence[TimedValue], first_s: float, last_s: float) -> list[TimedValue]:
    first = [held[0], *(one for one in held if one.from_s <= first_s)][-1]
    later = [one for one in held[1:] if first_s < one.from_s <= last_s]
    return [TimedValue(first_s, first.value), *later]


def history_text(held: Sequence[TimedValue]) -> str:
    return "; ".join(f"{_text(value)} from {to_iso(from_s)}" for from_s, value in held)


def attributes_of(provenance: Provenance) -> dict[str, object]:
    """Each setting has its value at the last row. One that changed also has KEY_history."""
    last = {key: held[-1].value for key, held in provenance.settings.items()}
    simulated = provenance.simulated
    texts = {
        "method": provenance.method,
        "input_files": "\n".join(provenance.inputs),
        "input_maps": "\n".join(provenance.maps),
        "calibrations": _dated_json(provenance.calibrations),
        "tec_hints": _dated_json(provenance.hints),
        "unset_settings": " ".join(key for key, value in last.items() if value is None),
        "changed_settings": " ".join(provenance.changed),
    }
    return {
        "simulated": "unknown" if simulated is None else str(simulated).lower(),
        **{key: value for key, value in last.items() if value is not None},
        **{f"{key}_history": history_text(held) for key, held in provenance.changed.items()},
        **{key: text for key, text in texts.items() if text},
        "amendments": _amendments_json(provenance.applied),
        "amendments_not_applied": _amendments_json(provenance.not_applied),
    }


def provenance_in(attributes: Mapping[str, Any], station: str | None) -> Provenance:
    """Read `attributes_of` back. Raises ValueError, KeyError or TypeError."""
    settings = dict(unchanging(dict.fromkeys(str(attributes.get("unset_settings", "")).split())))
    for key in (*SETUP_KEYS, *OTHER_NUMBERS):
        if key in attributes:
            settings[key] = [TimedValue(0.0, float(attributes[key]))]
    for key in str(attributes.get("changed_settings", "")).split():
        parts = [part.split(" from ") for part in str(attributes[f"{key}_history"]).split("; ")]
        settings[key] = [TimedValue(from_iso(time), _value(text)) for text, time in parts]
    applied, not_applied = (
        [Amendment.of(int(one["id"]), one) for one in json.loads(attributes.get(name, "[]"))]
        for name in ("amendments", "amendments_not_applied")
    )
    return Provenance(
        settings=settings,
        station=station,
        simulated={"true": True, "false": False}.get(str(attributes.get("simulated"))),
        method=str(attributes["method"]) if "method" in attributes else None,
        maps=str(attributes.get("input_maps", "")).splitlines(),
        calibrations=[Calibration(**one) for one in _dated(attributes.get("calibrations", "[]"))],
        hints=[TecHint(**one) for one in _dated(attributes.get("tec_hints", "[]"))],
        applied=applied,
        not_applied=not_applied,
    )


def _text(value: Value) -> str:
    return value if isinstance(value, str) else _UNSET if value is None else f"{value:.12g}"


def _value(text: str) -> Value:
    with suppress(ValueError):
        return float(text)
    return None if text == _UNSET else text


def _dated_json(events: Sequence[Calibration | TecHint]) -> str:
    rows = [{"time": to_iso(row.pop("time_s")), **row} for row in map(asdict, events)]
    return json.dumps(rows) if rows else ""


def _dated(text: str) -> list[dict[str, float]]:
    return [{"time_s": from_iso(row.pop("time")), **row} for row in json.loads(text)]


def _amendments_json(amendments: Sequence[Amendment]) -> str:
    """Write them with the keys of their entries in the log."""
    rows = [
        {"id": one.id, "from": to_iso(one.from_s), "to": to_iso(one.to_s)}
        | {"set": dict(one.settings), "exclude": one.exclude, "why": one.why}
        for one in amendments
    ]
    return json.dumps(rows, ensure_ascii=False)
