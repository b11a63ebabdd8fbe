"""Real drivers on simulated or scripted ports."""

import time
from contextlib import ExitStack, contextmanager

from rtm10.config.devices import driver_class
from rtm10_drivers.base import DeviceError
from rtm10_sim.clocks import SteppedClock
from rtm10_sim.faults import Device
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.observatory import Observatory
from rtm10_sim.wire.delivery import Mishaps
from rtm10_sim.wire.face import Reply
from rtm10_sim.wire.ports import PtyPort, TcpPort
from rtm10_sim.wiring import Wiring

PATIENT_S = 30.0  # For time-outs that must not expire.
RATE_DEG_S = 360 / 282


def build(role, table):
    settings = dict(table)
    driver = driver_class(role, settings.pop("driver"))
    return driver(driver.Settings.model_validate(settings))


def eventually(attempt):
    """The first true result; a DeviceError counts as false."""
    deadline_s = time.monotonic() + 2 * PATIENT_S
    while time.monotonic() < deadline_s:
        try:
            if result := attempt():
                return result
        except DeviceError:
            pass
        time.sleep(0.005)
    raise AssertionError("it never happened")


class Station(ExitStack):
    """An observatory on a clock that stands still, and drivers that are closed with it."""

    def __init__(self, folder, scenario=None, clock=None, **wiring):
        super().__init__()
        scenario = scenario or Scenario()
        self.clock = clock or SteppedClock(scenario.start_s)
        self.served = []
        wiring = Wiring(**{"timeout_s": PATIENT_S, "watchdog_s": 60} | wiring)
        self.sim = self.enter_context(
            Observatory(self.clock, scenario, folder, wiring, self.served.append)
        )
        self.telescope = self.sim.telescope

    def driver(self, role, **settings):
        driver = build(role, self.sim.device_tables()[role] | settings)
        self.callback(driver.close)
        return driver

    def opened(self, role, **settings):
        driver = self.driver(role, **settings)
        driver.open()
        return driver


class Script:
    """A device that shares no code with the drivers: literal replies to literal requests."""

    def __init__(self, replies):
        self.replies = replies
        self.heard = bytearray()

    def answer(self, received):
        for request, reply in self.replies.items():
            if received.endswith(request):
                self.heard += received
                received.clear()
                return [Reply(Device.FEED, reply.pop(0) if isinstance(reply, list) else reply)]
        return []


@contextmanager
def serving(face, link=None):
    """On a pty behind `link`, or else on TCP."""
    port = PtyPort(face, Mishaps(0, 1), link) if link else TcpPort(face, Mishaps(0, 1))
    port.plug()
    try:
        yield port
    finally:
        port.close()
