from types import SimpleNamespace

import pytest

from rtm10.commissioning import motion
from rtm10.config.model import ClockConfig
from rtm10.runtime.clock import ScaledClock
from rtm10_sim import session
from rtm10_sim.clocks import SteppedClock
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.mosquitto import free_port
from tests.support.instruments import Station


class TickingClock(SteppedClock):
    """Each reading takes a millisecond, so that even the shortest run of the motor moves it."""

    def monotonic_s(self):
        self.advance(0.001)
        return super().monotonic_s()


@pytest.fixture
def configured(tmp_path, monkeypatch):
    """Makes a running station and its configuration, with some of its tables changed.

    Its clock jumps when a command in this process waits for the feed. A command in another
    process needs a clock that runs by itself: give that a `speed`.
    """
    stations = []

    def configure(changes=None, broker_port=None, speed=None, **wiring):
        if speed:
            clock = ScaledClock(Scenario().start_s, speed)
        else:
            clock = TickingClock(Scenario().start_s)
            monkeypatch.setattr(ClockConfig, "build", lambda _: clock)
            monkeypatch.setattr(motion, "time", SimpleNamespace(sleep=clock.advance))
        stations.append(station := Station(tmp_path / "ports", clock=clock, **wiring))
        config = station.sim.config(tmp_path / "data", ("127.0.0.1", broker_port or free_port()))
        for table, values in (changes or {}).items():
            config[table] |= values
        station.path = tmp_path / "rtm10.toml"
        session.write_config(station.path, config)
        return station

    yield configure
    for station in stations:
        station.close()
