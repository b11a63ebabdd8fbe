"""What the instrument does next: observe, retry, rest or calibrate."""

import asyncio
import time
from dataclasses import asdict
from enum import Enum, auto

from rtm10.acquisition.angle_track import AngleJump
from rtm10.acquisition.calibration import CalibrationRun, Refused
from rtm10.acquisition.health import AlarmCode, Health, wait_for
from rtm10.acquisition.holdback import Holdback
from rtm10.acquisition.off_pole import is_off_pole, note_off_pole, note_on_pole
from rtm10.acquisition.recorder import Recorder
from rtm10.acquisition.rig import Rig
from rtm10.acquisition.sampler import Sampler
from rtm10.acquisition.timekeeper import Timekeeper
from rtm10.config.model import Config
from rtm10.mqtt.messages import State
from rtm10.science.records import TecHint
from rtm10.times import to_iso
from rtm10_drivers.base import DeviceError, FeedFault

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 30.0
LEAST_PAUSE_WALL_S = 0.02
HEALED_MARKS = 16  # Two turns, since a jam may come back at the same angle.
CALIBRATION_IDLE_WALL_S = 1800.0

Answer = dict[str, object]


class Goal(Enum):
    OBSERVE = auto()
    REST = auto()
    AWAIT_RESET = auto()
    CALIBRATE = auto()
    EXIT = auto()


class Observer:
    """`run` alone touches the rig. The commands only change its goal, and wake it."""

    def __init__(
        self, config: Config, rig: Rig, health: Health, timekeeper: Timekeeper, recorder: Recorder
    ) -> None:
        self._config, self._rig, self._health = config, rig, health
        self._timekeeper, self._recorder = timekeeper, recorder
        self._goal = Goal.OBSERVE if config.acquisition.autostart else Goal.REST
        self._goal_after_calibration = self._goal
        self._woken = asyncio.Event()
        self._holdback = Holdback(recorder)
        self._feed_faults = 0
        self._pause_s = FIRST_PAUSE_S
        self._calibration: CalibrationRun | None = None
        self._step: tuple[CalibrationRun, str, asyncio.Future[Answer]] | None = None
        if is_off_pole(config.archive.data_dir):
            self._abandon_calibration()

    async def run(self) -> None:
        try:
            while self._goal is not Goal.EXIT:
                self._woken.clear()
                if self._goal is Goal.OBSERVE:
                    await self._observe()
                    continue
                goal = self._goal
                await self._rig.stop_feed()
                if goal is Goal.CALIBRATE:
                    await self._calibrate()
                else:
                    self._health.enter(State.FAULT if goal is Goal.AWAIT_RESET else State.STOPPED)
                    await self._rest()
        finally:
            await self._rig.stop_feed()
            self._health.enter(State.STOPPED)

    def exit(self) -> None:
        self._aim(Goal.EXIT)

    def start(self) -> None:
        self._refuse_if_held()
        self._health.set_alarm(AlarmCode.CALIBRATION_ABANDONED, None)
        note_on_pole(self._config.archive.data_dir)
        self._aim(Goal.OBSERVE)

    def stop(self) -> None:
        if self._goal is not Goal.AWAIT_RESET:
            self._aim(Goal.REST)

    def reset(self) -> None:
        self._health.set_alarm(AlarmCode.TRACKER_RESTARTED, None)
        self._health.set_alarm(AlarmCode.ZERO_DOUBTFUL, None)
        if self._goal is Goal.AWAIT_RESET:
            self._feed_faults = 0
            self._health.set_alarm(AlarmCode.FEED_FAULT, None)
            self._aim(Goal.OBSERVE)

    async def hint(self, tec_tecu: float) -> None:
        async with self._holdback.measuring:
            self._holdback.add_hint(TecHint(self._now_s(), tec_tecu))

    async def calibrate(self, step: str) -> Answer:
        if step == "begin":
            self._refuse_if_held()
            try:
                note_off_pole(self._config.archive.data_dir)
            except OSError as error:
                raise Refused(f"a calibration cannot be stored: {error.strerror}") from error
            self._goal_after_calibration = self._goal
            self._aim(Goal.CALIBRATE)
            self._calibration = CalibrationRun(self._config.setup(), self._rig)
            return self._calibration.whereabouts()
        run = self._calibration
        if run is None:
            raise Refused("no calibration has begun")
        if step == "cancel":
            # Nobody has said that the dish is back on the pole.
            self._aim(Goal.REST)
            return {}
        if self._step:
            raise Refused(f"{self._step[1]} is still being measured")
        if step == "finish":
            calibration = run.result(self._now_s())
            self._recorder.add([calibration])
            note_on_pole(self._config.archive.data_dir)
            self._aim(self._goal_after_calibration)
            result = asdict(calibration)
            return {"time": to_iso(result.pop("time_s")), **result}
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._step = (run, step, answer)
        self._woken.set()
        return await asyncio.shield(answer)

    def _now_s(self) -> float:
        return round(self._rig.clock.utc_s(), 3)

    def _refuse_if_held(self) -> None:
        if self._goal is Goal.AWAIT_RESET:
            raise Refused("the feed has a fault: mend it, then send reset")
        if self._goal is Goal.CALIBRATE:
            raise Refused("a calibration is under way: finish it, or send stop")

    def _aim(self, goal: Goal) -> None:
        if self._goal is Goal.EXIT:
            return
        self._goal, self._calibration = goal, None
        if self._step:
            self._step[2].set_exception(Refused("the calibration was ended"))
            self._step = None
        self._woken.set()

    async def _observe(self) -> None:
        def wanted() -> bool:
            return self._goal is Goal.OBSERVE

        self._health.enter(State.CONNECTING)
        self._timekeeper.label(self._rig.clock.monotonic_s())  # Raises its alarm early.
        sampler = Sampler(
            self._config,
            self._rig,
            self._health,
            self._timekeeper,
            self._holdback,
        )
        try:
            await self._rig.prepare()
            if wanted():
                await sampler.run(wanted, self._on_mark)
            return
        except FeedFault as fault:
            await self._rig.stop_feed()
            # A motor that stopped because its controller is gone is no mechanical fault.
            if self._health.devices["feed"].health == "ok":
                self._on_feed_fault(fault)
        except DeviceError:  # Its device has told `health` why.
            if self._health.state is not State.CONNECTING:
                await self._rig.stop_feed()
        self._health.enter(State.CONNECTING)
        await self._wait(max(self._pause_s / self._rig.clock.speed, LEAST_PAUSE_WALL_S))
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)

    def _on_mark(self, count: int) -> None:
        self._pause_s = FIRST_PAUSE_S
        if count == HEALED_MARKS:
            self._feed_faults = 0
            self._health.set_alarm(AlarmCode.FEED_FAULT, None)

    def _on_feed_fault(self, fault: FeedFault) -> None:
        if isinstance(fault, AngleJump):
            self._health.set_alarm(
                AlarmCode.ZERO_DOUBTFUL,
                "The angle jumped. If the synchro slipped, TEC is wrong: check its zero.",
            )
        self._feed_faults += 1
        retries = self._config.acquisition.feed_retries
        if self._feed_faults <= retries:
            outlook = f"Retry {self._feed_faults} of {retries}."
        else:
            outlook = "Waiting for reset."
            self._aim(Goal.AWAIT_RESET)
        self._health.set_alarm(AlarmCode.FEED_FAULT, f"The feed was stopped: {fault}. {outlook}")

    async def _rest(self) -> None:
        while not await self._wait(LONGEST_PAUSE_S):
            pass

    async def _calibrate(self) -> None:
        self._health.enter(State.CALIBRATING)
        last_step_s = time.monotonic()
        while self._goal is Goal.CALIBRATE:
            self._woken.clear()
            if self._step:
                await self._measure(*self._step)
                last_step_s = time.monotonic()
            elif time.monotonic() - last_step_s > CALIBRATION_IDLE_WALL_S:
                self._abandon_calibration()
            else:
                await self._wait(1.0)

    def _abandon_calibration(self) -> None:
        self._aim(Goal.REST)
        self._health.set_alarm(
            AlarmCode.CALIBRATION_ABANDONED,
            "A calibration was left unfinished. Point at the pole, then send start.",
        )

    async def _measure(
        self, run: CalibrationRun, step: str, answer: asyncio.Future[Answer]
    ) -> None:
        outcome: Answer | Refused
        try:
            level = await run.measure(step, lambda: not answer.done())
            outcome = asdict(level) | run.whereabouts()
        except (DeviceError, Refused) as error:
            outcome = Refused(str(error))
        if answer.done():
            return
        self._step = None
        if isinstance(outcome, Refused):
            answer.set_exception(outcome)
        else:
            answer.set_result(outcome)

    async def _wait(self, wall_s: float) -> bool:
        self._rig.pulse.allow(wall_s)
        return await wait_for(self._woken, wall_s)
