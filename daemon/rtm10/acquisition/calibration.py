"""Takes the readings of one calibration on Cassiopeia A, and checks them."""

import asyncio
import statistics
from collections.abc import Awaitable
from dataclasses import asdict, dataclass

from rtm10.acquisition.rig import Rig
from rtm10.runtime.times import to_iso
from rtm10.science import cas_a
from rtm10.science.records import Calibration
from rtm10.science.setup import Setup
from rtm10_drivers.base import DeviceError, Gain, Mode

STEPS = ("off_x", "off_y", "on_x", "on_y")
SETTLE_TAUS = 9  # Leaves 0.01% of the step from the level before.
AVERAGE_TAUS = 2
LEAST_SIGNAL_TO_SCATTER = 50  # Cas A gives 1000 times the noise: far less is a mispointing.
WORST_CHANNEL_RATIO = 1.5  # A guess. The two channels differ by a few per cent.

Answer = dict[str, object]


class Refused(Exception):
    """A command that cannot be carried out now; the message goes to its sender."""


@dataclass(frozen=True, slots=True)
class SignalLevel:
    """The mean and scatter of the signal in one step of a calibration."""

    mean_mv: float
    scatter_mv: float


class CalibrationRun:
    """Holds one calibration's levels. Commands ask for steps, and the observing loop takes them."""

    def __init__(self, setup: Setup, rig: Rig) -> None:
        self._setup = setup
        self._rig = rig
        self._levels: dict[str, SignalLevel] = {}
        self._asked: tuple[str, asyncio.Future[Answer]] | None = None

    def ask(self, step: str) -> Awaitable[Answer]:
        self._refuse_if_measuring()
        self._asked = (step, asyncio.get_running_loop().create_future())
        return asyncio.shield(self._asked[1])

    async def serve(self) -> bool:
        """Measure the step that was asked for, and return whether there was one."""
        if self._asked is None:
            return False
        try:
            level = await self._measure(self._asked[0])
            self._answer(asdict(level) | self.pointing())
        except (DeviceError, Refused) as error:
            self._answer(Refused(str(error)))
        return True

    def end(self) -> None:
        self._answer(Refused("the calibration was ended"))

    def _answer(self, outcome: Answer | Refused) -> None:
        asked, self._asked = self._asked, None
        if asked and isinstance(outcome, Refused):
            asked[1].set_exception(outcome)
        elif asked and not isinstance(outcome, Refused):
            asked[1].set_result(outcome)

    def _refuse_if_measuring(self) -> None:
        if self._asked:
            raise Refused(f"{self._asked[0]} is still being measured")

    def pointing(self) -> Answer:
        time_s = self._rig.clock.utc_s()
        azimuth_deg, elevation_deg = cas_a.azimuth_elevation_deg(self._setup, time_s)
        return {
            "time": to_iso(time_s),
            "azimuth_deg": azimuth_deg,
            "elevation_deg": elevation_deg,
            "manual_switches": self._rig.switches.driver.manual,
        }

    async def _measure(self, step: str) -> SignalLevel:
        """Set the switches, wait, and average the signal. A repeated step replaces the last."""
        self._levels.pop(step, None)
        clock, tau_s = self._rig.clock, self._setup.tau_s
        await self._rig.select(Gain.LOW, Mode.INTENSITY_X if "_x" in step else Mode.INTENSITY_Y)
        settled_s = clock.monotonic_s() + SETTLE_TAUS * tau_s
        signals_mv: list[float] = []
        while len(signals_mv) < 8 or clock.monotonic_s() < settled_s + AVERAGE_TAUS * tau_s:
            if self._asked is None:
                raise Refused("the calibration was ended")
            await self._rig.sleep_until(clock.monotonic_s() + min(1.0, tau_s / 4))
            if clock.monotonic_s() >= settled_s:
                signal_mv = (await self._rig.read_signal()).value
                if signal_mv is None:
                    raise Refused("the voltmeter overloads: is the gain at a tenth?")
                signals_mv.append(signal_mv)
        await self._rig.verify_switches()
        self._levels[step] = SignalLevel(statistics.fmean(signals_mv), statistics.stdev(signals_mv))
        return self._levels[step]

    def result(self, time_s: float) -> Calibration:
        self._refuse_if_measuring()
        if missing := [step for step in STEPS if step not in self._levels]:
            raise Refused(f"still to be measured: {', '.join(missing)}")
        x_mv, y_mv = (self._source_mv(channel) for channel in "xy")
        if max(x_mv, y_mv) > WORST_CHANNEL_RATIO * min(x_mv, y_mv):
            raise Refused(
                f"the polarisations disagree, {x_mv:.1f} mV against {y_mv:.1f} mV: "
                "check the pointing and the switches"
            )
        return cas_a.calibrate(self._setup, time_s, x_mv, y_mv)

    def _source_mv(self, channel: str) -> float:
        on, off = self._levels[f"on_{channel}"], self._levels[f"off_{channel}"]
        source_mv = on.mean_mv - off.mean_mv
        if source_mv <= LEAST_SIGNAL_TO_SCATTER * max(on.scatter_mv, off.scatter_mv):
            raise Refused(
                f"Cas A does not stand out in polarisation {channel.upper()} "
                f"({source_mv:.2f} mV above the sky): check the pointing"
            )
        return source_mv
