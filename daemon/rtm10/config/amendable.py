"""The settings that `rtm10 amend --set` can state, checked as the configuration's keys are."""

import difflib
import math

from pydantic import ValidationError

from rtm10.config.load import describe_mistakes
from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.station.amendments import CLOCK_OFFSET, DIRECTION, SIGNAL_SIGN, ZERO

_OF_SETUP = (
    *("instrument.tau_s", "instrument.kelvin_per_mv"),
    *("site.latitude_deg", "site.longitude_deg", "site.height_m"),
    *("sky.chi_eq_deg", "sky.chi_eq_sigma_deg", "sky.t_bp_k"),
    *("sky.k_tecu_per_deg", "sky.shell_height_km"),
)
KEYS = (ZERO, DIRECTION, SIGNAL_SIGN, CLOCK_OFFSET, *_OF_SETUP)
_LARGEST = {ZERO: 720.0, CLOCK_OFFSET: 3e9, "sky.chi_eq_deg": 720.0}


def parse_setting(text: str) -> tuple[str, float]:
    """Read KEY=VALUE, with or without the key's table. Return its name in the log, and value."""
    name, equals, number = (part.strip() for part in text.partition("="))
    key = next((key for key in KEYS if name in (key, key.partition(".")[2])), None)
    if key is None:
        near = difflib.get_close_matches(name, KEYS, 1, 0.55)
        advice = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(KEYS)}"
        raise UserError(f"--set: {name} cannot be amended; {advice}")
    try:
        value = float(number) if equals else math.nan
    except ValueError:
        value = math.nan
    if not abs(value) <= _LARGEST.get(key, 1e6):
        raise UserError(f"--set {text}: give {key}=NUMBER, with a likely value and no unit")
    if key in (DIRECTION, SIGNAL_SIGN) and abs(value) != 1:
        raise UserError(f"--set {text}: {key} is 1 or -1")
    if key not in _OF_SETUP:
        return key, value
    table, _, field = key.partition(".")
    try:
        Config.model_validate({table: {field: value}})
    except ValidationError as error:
        raise UserError(f"--set {'; '.join(describe_mistakes(error, Config))}") from None
    return field, value
