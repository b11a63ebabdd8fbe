"""Decides what the instrument does next: observe, retry, rest or calibrate."""

import asyncio
import time
from dataclasses import asdict

from rtm10.acquisition.angle_track import AngleJump
from rtm10.acquisition.calibration import Answer, CalibrationRun, Refused
from rtm10.acquisition.desired_state import DesiredState, Goal
from rtm10.acquisition.rig import Rig
from rtm10.acquisition.sampler import Sampler
from rtm10.acquisition.stops import OVERTAKEN, stop_result
from rtm10.acquisition.timekeeper import Timekeeper
from rtm10.config.model import Config
from rtm10.recording.health import Health
from rtm10.recording.inbox import Inbox
from rtm10.recording.unverified import UnverifiedReadings
from rtm10.runtime.backoff import Backoff
from rtm10.runtime.times import to_iso
from rtm10.runtime.waiting import wait_for
from rtm10.science.records import TecHint
from rtm10.station.alarms import AlarmCode
from rtm10.station.log import entry_of
from rtm10.station.states import State
from rtm10_drivers.base import DeviceError, FeedFault, FeedInterlock

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 30.0
LEAST_PAUSE_WALL_S = 0.02
REST_WALL_S = 2.0  # At rest the stop is repeated this often, which also finds a lost controller.
HEALED_MARKS = 16  # So many good marks clear a feed fault: two turns, since a jam may recur.
CALIBRATION_IDLE_WALL_S = 1800.0


class Observer:
    """Runs the observing loop, the only part of the daemon that starts the motor.

    The methods for commands run in other tasks. They change `DesiredState`, which the loop follows.
    """

    def __init__(
        self,
        config: Config,
        rig: Rig,
        health: Health,
        timekeeper: Timekeeper,
        inbox: Inbox,
        desired: DesiredState,
    ) -> None:
        self._config, self._rig, self._health = config, rig, health
        self._timekeeper, self._inbox, self._desired = timekeeper, inbox, desired
        self._unverified = UnverifiedReadings(inbox)
        self._feed_faults = 0
        self._backoff = Backoff(FIRST_PAUSE_S, LONGEST_PAUSE_S)

    async def run(self) -> None:
        desired = self._desired
        self._rig.deadline.watch_this_task()
        try:
            while desired.goal is not Goal.EXIT:
                desired.changed.clear()
                if desired.goal is Goal.OBSERVE:
                    await self._observe()
                    continue
                await self._rig.stop_feed()
                if desired.calibration:
                    await self._calibrate(desired.calibration)
                else:
                    faulty = desired.goal is Goal.AWAIT_RESET
                    self._health.enter(State.FAULT if faulty else State.STOPPED)
                    await self._wait(REST_WALL_S)
        finally:
            await self._rig.stop_feed()
            await desired.save()
            self._health.enter(State.STOPPED)

    def exit(self) -> None:
        self._desired.exit()

    async def start(self) -> None:
        self._desired.start()
        await self._desired.save()  # If this fails, a restart only needs another `start`.

    async def stop(self, hold: bool = False) -> Answer:
        """Record a stop, and stop the motor. With `hold`, the stop outlasts an orderly restart.

        The caller's task does this, since the observing loop may be waiting for a dead device.
        Raises Refused if the controller does not confirm it, or if a hold cannot be stored.
        """
        self._desired.stop(hold)
        failures = await asyncio.gather(self._rig.stop_feed(), self._desired.save())
        return stop_result(*failures, hold, self._rig.feed.driver.controllable)

    async def reset(self) -> None:
        """Clear the faults. Raises Refused unless the controller shows any interlock released."""
        if self._desired.interlocked:
            stops_before = self._desired.stops.value
            try:
                await self._rig.clear_interlock()
            except (FeedFault, DeviceError) as error:
                raise Refused(f"the interlock cannot be reset: {error}") from error
            if self._desired.stops.value != stops_before:
                raise Refused(OVERTAKEN)
        for code in (AlarmCode.TRACKER_RESTARTED, AlarmCode.ARCHIVE_DAMAGED):
            self._health.set_alarm(code, None)
        if self._desired.goal is Goal.AWAIT_RESET:
            self._feed_faults = 0
        self._desired.reset()
        await self._desired.save()

    async def hint(self, tec_tecu: float) -> None:
        async with self._unverified.measuring:
            self._unverified.add_entry(entry_of(TecHint(self._now_s(), tec_tecu)))

    async def calibrate(self, step: str) -> Answer:
        desired = self._desired
        if step == "begin":
            new = CalibrationRun(self._config.setup(), self._rig)
            await desired.begin_calibration(new)
            return new.pointing()
        run = desired.calibration
        if run is None:
            raise Refused("no calibration has begun")
        if step == "cancel":
            desired.end_calibration()  # Nobody has said that the dish is back on the pole.
            return {}
        if step != "finish":
            answer = run.ask(step)
            desired.changed.set()
            return await answer
        calibration = run.result(self._now_s())
        self._inbox.put([entry_of(calibration)])
        desired.end_calibration(on_pole=True)
        await desired.save()
        result = asdict(calibration)
        return {
            "time": to_iso(result.pop("time_s")),
            **result,
            "observing": desired.goal is Goal.OBSERVE,
        }

    def _now_s(self) -> float:
        return round(self._rig.clock.utc_s(), 3)

    async def _observe(self) -> None:
        stops, stops_before = self._desired.stops, self._desired.stops.value

        def wanted() -> bool:  # A `stop` and a `start` may both come between two readings.
            return self._desired.goal is Goal.OBSERVE and stops.value == stops_before

        self._health.enter(State.CONNECTING)
        self._timekeeper.to_utc(self._rig.clock.monotonic_s())  # Raise `clock_doubtful` early.
        sampler = Sampler(self._config, self._rig, self._health, self._timekeeper, self._unverified)
        try:
            await self._rig.prepare()
            await self._desired.save()  # The motor's last owner may have left a hold.
            if wanted():
                await sampler.run(wanted, self._on_mark)
            return
        except FeedInterlock as interlock:
            self._desired.interlock(interlock)
            return
        except FeedFault as fault:
            if stops.value != stops_before:
                return  # It has stopped because it was told to.
            await self._rig.stop_feed()
            await self._rig.look_for_interlock()  # The synchro may have seen the stop first.
            # A motor that stopped because its controller is gone is no mechanical fault.
            if self._health.answers("feed") and not self._desired.interlocked:
                self._on_feed_fault(fault)
        except DeviceError:  # Its device has told `health` why.
            if self._health.state is not State.CONNECTING:
                await self._rig.stop_feed()
        self._health.enter(State.CONNECTING)
        self._desired.changed.clear()
        if wanted():
            await self._wait(
                max(self._backoff.take_s() / self._rig.clock.speed, LEAST_PAUSE_WALL_S)
            )

    def _on_mark(self, count: int) -> None:
        self._backoff.reset()
        if count == HEALED_MARKS:
            self._feed_faults = 0
            self._health.set_alarm(AlarmCode.FEED_FAULT, None)

    def _on_feed_fault(self, fault: FeedFault) -> None:
        if isinstance(fault, AngleJump):
            self._desired.doubt_zero()
        self._feed_faults += 1
        retries = self._config.acquisition.feed_retries
        if self._feed_faults <= retries:
            next_step = f"Retry {self._feed_faults} of {retries}."
        else:
            next_step = "Waiting for reset."
            self._desired.give_up()
        self._health.set_alarm(AlarmCode.FEED_FAULT, f"The feed was stopped: {fault}. {next_step}")

    async def _calibrate(self, run: CalibrationRun) -> None:
        self._health.enter(State.CALIBRATING)
        last_step_s = time.monotonic()
        while self._desired.calibration is run:
            self._desired.changed.clear()
            if await run.serve():
                last_step_s = time.monotonic()
            elif time.monotonic() - last_step_s > CALIBRATION_IDLE_WALL_S:
                self._desired.end_calibration()
            else:
                await self._wait(1.0)

    async def _wait(self, wall_s: float) -> None:
        await self._desired.save()  # Before every wait, so that a failed write is retried.
        self._rig.deadline.renew(wall_s)
        await wait_for(self._desired.changed, wall_s)
