"""The radiometer's output, from a SCPI voltmeter of the 34401A's kind."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from rtm10_drivers.base import Voltmeter
from rtm10_drivers.visa import VisaLink, VisaSettings

# The full width, so that a reply which lost its start or a digit is not taken for a number.
_READING = re.compile(r"[+-][0-9]\.[0-9]{8}E[+-][0-9]{2}")
_IDENTITY = re.compile(r"[^,\"]+(,[^,\"]*){3}")
_ERROR = re.compile(r'([+-]?[0-9]+), ?".*"')
_OVERLOAD_V = 9.9e37
_OVER_RANGE = 1.25  # These meters read to 120% of a range.
_RANGES_V = (0.1, 1, 10, 100, 1000)
_CYCLES = (0.02, 0.2, 1, 10, 100)
_MAINS_CYCLE_S = 0.02
_ABORT = "\x03"


class ScpiVoltmeterSettings(VisaSettings):
    range_v: float = Field(10.0, description="0.1, 1, 10, 100 or 1000; it must hold Cas A too.")
    nplc: float = Field(1.0, description="Mains cycles in a measurement: 0.02, 0.2, 1, 10 or 100.")
    autozero: bool = Field(True, description="Removes the meter's drift; doubles the time.")
    high_impedance: bool = Field(
        True, description="Above 10 GΩ up to the 10 V range, so as not to load the RC filter."
    )
    interface: Literal["auto", "rs232", "other"] = Field(
        "auto", description="`rs232` for a meter's serial port behind a terminal server."
    )

    @field_validator("range_v")
    @classmethod
    def _a_range(cls, range_v: float) -> float:
        if range_v not in _RANGES_V:
            raise ValueError(f"should be one of {_RANGES_V}")
        return range_v

    @field_validator("nplc")
    @classmethod
    def _a_time(cls, nplc: float) -> float:
        if nplc not in _CYCLES:
            raise ValueError(f"should be one of {_CYCLES}")
        return nplc

    @model_validator(mode="after")
    def _time_to_measure(self) -> Self:
        needed_s = self.nplc * _MAINS_CYCLE_S * (1 + self.autozero)
        if self.timeout_s <= needed_s:
            raise ValueError(f"timeout_s must exceed the {needed_s:g} s of a measurement")
        return self


def decode_mv(reply: str, range_v: float) -> float | None:
    """None for overload. Raises ValueError for anything but a whole, possible reading."""
    if not _READING.fullmatch(reply):
        raise ValueError(f"{reply[:40]!a} is not a reading")
    volts = float(reply)
    if abs(volts) == _OVERLOAD_V:
        return None
    if abs(volts) > _OVER_RANGE * range_v:
        raise ValueError(f"{reply} cannot come from the {range_v:g} V range")
    return volts * 1000


class ScpiVoltmeter(Voltmeter):
    Settings = ScpiVoltmeterSettings
    settings: ScpiVoltmeterSettings

    def __init__(self, settings: ScpiVoltmeterSettings) -> None:
        super().__init__(settings)
        self._link = VisaLink(settings)

    def open(self) -> None:
        settings, link = self.settings, self._link
        link.open()
        rs232 = link.serial_port if settings.interface == "auto" else settings.interface == "rs232"
        if rs232:
            link.write(_ABORT)
            link.write("SYST:REM")
        # The meter answers in order, so every older reply has gone by once this one is here.
        link.query_until("*CLS;*IDN?", _IDENTITY.fullmatch)
        for command in (
            f"CONF:VOLT:DC {settings.range_v:g}",  # First, since it resets the others.
            f"VOLT:DC:NPLC {settings.nplc:g}",
            f"ZERO:AUTO {'ON' if settings.autozero else 'OFF'}",
            f"INP:IMP:AUTO {'ON' if settings.high_impedance else 'OFF'}",
        ):
            verdict = link.query_until(f"{command};:SYST:ERR?", _ERROR.fullmatch)
            if int(verdict.partition(",")[0]):
                raise link.refuse(f"{command} was refused: {verdict[:80]!a}")
        link.confirm_in_step()

    def close(self) -> None:
        self._link.close()

    def read_mv(self) -> float | None:
        try:
            return decode_mv(self._link.query("READ?"), self.settings.range_v)
        except ValueError as error:
            raise self._link.refuse(str(error)) from error
