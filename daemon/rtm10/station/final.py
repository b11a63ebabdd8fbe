"""A row of the final series."""

from typing import NamedTuple

from rtm10.science.records import Rotation


class FinalRow(NamedTuple):
    rotation: Rotation
    made_s: float
    version: str  # Of the rtm10 that made it.
