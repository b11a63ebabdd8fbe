"""Counts stops, so that each cancels the commands sent before it, and words a stop's reply."""

import secrets
import time

from rtm10.acquisition.calibration import Answer, Refused

NOT_CONFIRMED = "the stop is not confirmed, so cut the motor's power"
OVERTAKEN = "a later stop has overtaken it"
OWN_MOTOR = "the feed has a motor of its own, which turns until it is switched off"


class StopCount:
    """A generation counter of stops and interlocks.

    A `start`, `reset` or `calibrate` notes `value`, and is refused if that changes before it runs.
    """

    def __init__(self) -> None:
        # Start at random, so that a command meant for an earlier process is refused too.
        self.value = secrets.randbelow(1 << 48)
        self._changed_s = time.monotonic()

    @property
    def age_s(self) -> float:
        """The real time since `value` last changed."""
        return time.monotonic() - self._changed_s

    def add(self) -> None:
        self.value += 1
        self._changed_s = time.monotonic()


def stop_result(
    motor_failure: str | None, disk_failure: str | None, hold: bool, controllable: bool
) -> Answer:
    """Return the `result` of a stop's reply, which warns of an unstored stop or a free motor.

    Raises Refused if the controller has not confirmed it, or if a hold could not be stored.
    """
    outlast = "the hold may not outlast a restart" if hold else "the stop may not outlast a crash"
    unstored = disk_failure and f"{outlast}: {disk_failure}"
    warning = "; ".join(filter(None, [None if controllable else OWN_MOTOR, unstored]))
    if motor_failure:
        raise Refused("; ".join(filter(None, [f"{NOT_CONFIRMED}: {motor_failure}", warning])))
    if unstored and hold:
        raise Refused(f"stopped, but {warning}" if controllable else warning)
    return {"warning": warning} if warning else {}
