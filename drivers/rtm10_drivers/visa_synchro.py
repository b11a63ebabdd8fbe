"""The feed's angle from a readout that answers a text query, over VISA."""

import re
from typing import Literal

from pydantic import Field, field_validator

from rtm10_drivers import ports
from rtm10_drivers.base import Synchro, SynchroSettings
from rtm10_drivers.visa import VisaLink, VisaSettings

_LINE_ENDS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}


class VisaSynchroSettings(SynchroSettings, VisaSettings):
    stop_bits: Literal[1, 2] = Field(1, description="On a serial port: after each byte.")
    query: str = Field(min_length=1, description="Asks for the angle, such as `API1 ANGLE?`.")
    pattern: str = Field(
        r" *([+-]?[0-9]+(?:\.[0-9]+)?(?:[Ee][+-]?[0-9]+)?) *",
        description="A regular expression for the whole reply; its one group is the number.",
    )
    scale_deg: float = Field(1.0, gt=0, description="Degrees in one unit of that number.")
    setup: list[str] = Field([], description="Lines to send on connecting, such as a login.")
    line_end: Literal["lf", "crlf", "cr"] = Field(
        "lf", description="Ends what is sent. Replies may end in LF or CR LF."
    )

    @field_validator("pattern")
    @classmethod
    def _has_one_group(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if groups != 1:
            raise ValueError("needs exactly one group, (...), around the number")
        return pattern


def decode_deg(reply: str, settings: VisaSynchroSettings) -> float:
    """Raises ValueError for anything but an angle within one turn either way."""
    found = re.fullmatch(settings.pattern, reply)
    if not (found and found[1]):
        raise ValueError(f"{reply[:40]!a} does not match pattern")
    angle_deg = float(found[1]) * settings.scale_deg
    if not abs(angle_deg) <= 360:  # Also refuses NaN.
        raise ValueError(f"{reply[:40]!a} is more than a turn; check scale_deg")
    return angle_deg


class VisaSynchro(Synchro):
    Settings = VisaSynchroSettings
    settings: VisaSynchroSettings

    def __init__(self, settings: VisaSynchroSettings) -> None:
        super().__init__(settings)
        self._link = VisaLink(settings, _LINE_ENDS[settings.line_end])

    def open(self) -> None:
        link = self._link
        link.open()
        for line in self.settings.setup:
            link.write(line)
        link.discard()  # A greeting, and what the setup lines were answered with.
        for _ in range(ports.PROBES):
            self.read_raw_deg()
        link.confirm_in_step()

    def close(self) -> None:
        self._link.close()

    def read_raw_deg(self) -> float:
        try:
            return decode_deg(self._link.query(self.settings.query), self.settings)
        except ValueError as error:
            raise self._link.refuse(str(error)) from error
