"""Makes `zero` or `doctor --move` the motor's owner, so that `ctl stop --local` stops it too."""

import asyncio
import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import Future

from pydantic import ValidationError

from rtm10.acquisition.calibration import Answer, Refused
from rtm10.acquisition.rig import OTHER_OWNER
from rtm10.acquisition.stops import stop_result
from rtm10.archive.latches import Latch, store_latch
from rtm10.config.model import Config
from rtm10.mqtt.commands import Reply, StopCommand
from rtm10.mqtt.control_socket import Addresses, ControlServer, motor_address
from rtm10_drivers.base import DeviceError, Feed, FeedFault, PortBusy
from rtm10_drivers.reasons import reason


class Stopped(FeedFault):
    """A stop command has come since this program began."""


class StoppableFeed(Feed):
    """Wraps a feed so that another thread can stop it. After that it never starts again."""

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed.settings)
        self._feed, self._lock = feed, threading.Lock()  # A driver takes one call at a time.
        self._stopped = threading.Event()

    def open(self) -> None:
        with self._lock:
            self._feed.open()
        self.keep_alive_interval_s = self._feed.keep_alive_interval_s
        self.warning = self._feed.warning

    def close(self) -> None:
        with self._lock:
            self._feed.close()

    def start(self, rate_deg_s: float) -> None:
        with self._lock:
            self._raise_if_stopped()
            self._feed.start(rate_deg_s)

    def stop(self) -> None:
        with self._lock:
            self._feed.stop()

    def keep_alive(self) -> None:
        with self._lock:
            self._raise_if_stopped()
            self._feed.keep_alive()

    def start_lag_s(self, rate_deg_s: float) -> float:
        return self._feed.start_lag_s(rate_deg_s)

    def check_interlock(self) -> None:
        with self._lock:
            self._feed.check_interlock()

    def clear_interlock(self) -> None:
        with self._lock:
            self._raise_if_stopped()
            self._feed.clear_interlock()

    def obey_stop(self) -> str | None:
        """Stop the motor for good. Return why the controller did not confirm it, if it did not."""
        self._stopped.set()  # Before the lock, so that a `start` that waits for it is refused.
        with self._lock:
            try:
                try:
                    self._feed.stop()
                except (DeviceError, OSError):  # The port may not be open yet, or any more.
                    self._feed.close()
                    self._feed.open()
                    self._feed.stop()
            except (DeviceError, OSError) as error:
                return reason(error)
        return None

    def _raise_if_stopped(self) -> None:
        if self._stopped.is_set():
            raise Stopped("the feed was stopped by `rtm10 ctl stop`")


@contextlib.contextmanager
def owning_motor(config: Config, feed: Feed) -> Iterator[Feed]:
    """Yield the feed to drive, and obey stops meanwhile. Raises PortBusy if it has an owner."""
    if not feed.controllable:
        yield feed
        return
    server = ControlServer(Addresses(None, motor_address(config.feed)))
    with contextlib.closing(server), contextlib.closing(StoppableFeed(feed)) as stoppable:
        if not server.owns_motor():
            raise PortBusy(OTHER_OWNER)
        done: Future[None] = Future()
        listener = threading.Thread(
            target=asyncio.run, args=(_serve(server, config, stoppable, done),), name="control"
        )
        listener.start()
        try:
            yield stoppable
        finally:
            done.set_result(None)
            listener.join()


async def _serve(
    server: ControlServer, config: Config, feed: StoppableFeed, done: Future[None]
) -> None:
    simulated = config.clock.build().simulated

    def obey(name: str, payload: bytes) -> Answer:
        if name != "stop":
            raise Refused("`rtm10 zero` or `rtm10 doctor` drives the motor, and takes only stop")
        hold = StopCommand.model_validate_json(payload).hold
        motor_failure = feed.obey_stop()
        disk_failure = store_latch(config.archive.data_dir, Latch.HELD) if hold else None
        return stop_result(motor_failure, disk_failure, hold, feed.controllable)

    async def answer(name: str, payload: bytes) -> Reply:
        try:
            result, error = obey(name, payload), None
        except (Refused, ValidationError) as refusal:
            result, error = None, str(refusal)
        ok = error is None
        return Reply(simulated=simulated, id=None, command=name, ok=ok, result=result, error=error)

    async with server.serving(answer):
        await asyncio.wrap_future(done)
