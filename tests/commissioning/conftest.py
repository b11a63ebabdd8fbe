import pytest

from rtm10.runtime.clock import ScaledClock
from rtm10_sim import session
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.mosquitto import free_port
from tests.support.instruments import Station


@pytest.fixture
def configured(tmp_path):
    """Makes a running station and its configuration, with some of its tables changed."""
    stations = []

    def configure(changes=None, broker_port=None, speed=30, **wiring):
        clock = ScaledClock(Scenario().start_s, speed)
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
