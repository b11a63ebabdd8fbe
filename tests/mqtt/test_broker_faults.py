"""A real Mosquitto that is absent, restarts, stalls, or stays away for a week."""

import numpy as np
import psutil
import pytest

from rtm10.archive.store import Archive, Batch
from rtm10.mqtt.transport import connection
from rtm10.science.records import Rotation
from rtm10.science.setup import Setup
from rtm10.station.states import State
from rtm10_sim.mosquitto import Mosquitto
from tests.support.needs import program
from tests.support.station import TURN_S
from tools.subscriber import Subscriber


@pytest.fixture
def broker(request, tmp_path):
    program("mosquitto")
    keeps = f"persistence true\npersistence_location {tmp_path}/"
    settings = f"allow_anonymous true\n{getattr(request, 'param', keeps)}"
    with Mosquitto(tmp_path, settings) as mosquitto:
        yield mosquitto


async def assert_all_delivered(station):
    await station.until(lambda: "broker_unreachable" not in station.health.alarms)
    await station.observe(turns=1)
    count = len(station.results())
    await station.seen(lambda: len(station.mqtt.seqs()) >= count)
    assert station.mqtt.seqs()[:count] == list(range(1, count + 1))
    assert np.diff(station.readings().time_s).max() < 6


async def test_down_at_start(station):
    station.broker.stop()
    station.start()
    await station.reach(State.OBSERVING)
    await station.run_for(3.1 * TURN_S)
    await station.seen(lambda: "broker_unreachable" in station.health.alarms)
    station.broker.start()
    await station.seen(lambda: len(station.mqtt.seqs()) == 3)
    await assert_all_delivered(station)


async def test_a_stall_loses_no_result_and_leaks_no_socket(station, monkeypatch):
    tries, make_client = [], connection.make_client

    def counted(*arguments, **keywords):
        tries.append(1)
        return make_client(*arguments, **keywords)

    monkeypatch.setattr(connection, "make_client", counted)
    monkeypatch.setattr("rtm10.mqtt.transport.connection.TIMEOUT_S", 0.3)
    monkeypatch.setattr("rtm10.mqtt.publisher.LONGEST_PAUSE_WALL_S", 0.25)
    station.start()
    await station.observe(turns=1)
    station.broker.freeze()
    await station.run_for(3 * TURN_S)
    await station.seen(lambda: "broker_unreachable" in station.health.alarms)
    tries.clear()
    await station.seen(lambda: len(tries) >= 6)
    sockets = psutil.Process().net_connections()
    assert sum(s.raddr[1:] == (station.broker.port,) for s in sockets) <= 2  # One is the test's.
    monkeypatch.setattr("rtm10.mqtt.transport.connection.TIMEOUT_S", 10)
    station.broker.thaw()
    await station.seen(lambda: len(station.mqtt.seqs()) >= 4)
    await assert_all_delivered(station)
    assert station.mqtt.last("availability") == "online"


@pytest.mark.parametrize("broker", ["persistence false"], indirect=True)
async def test_retained_state_and_subscriptions_return_after_a_restart(station):
    station.start()
    await station.observe(turns=1)
    station.broker.stop()
    await station.seen(lambda: "broker_unreachable" in station.health.alarms)
    station.broker.start()
    await station.seen(lambda: "broker_unreachable" not in station.health.alarms)
    with Subscriber(station.broker.port) as station.mqtt:
        heard = station.mqtt.heard
        await station.seen(lambda: all(heard[n] for n in ("availability", "status", "tec", "turn")))
        assert (await station.command("history"))["ok"]


async def test_a_week_of_results_arrives_in_order(station):
    week = 7 * 86400 // TURN_S
    start_s = station.clock.utc_s() - week * TURN_S
    results = [(n, Rotation(time_s=start_s + n * TURN_S)) for n in range(1, week + 1)]
    options = {"station": "sim", "simulated": True, "setup": Setup(), "time_s": start_s}
    with Archive(station.data_dir, **options) as archive:
        archive.store(Batch(results=results, delivered_seq=10))
    station.start()
    await station.seen(lambda: station.mqtt.last("tec").get("seq") == week)
    assert station.mqtt.seqs() == list(range(11, week + 1))

    await station.stop()
    station.mqtt.heard["tec"].clear()
    station.start()
    await station.seen(lambda: station.mqtt.heard["tec"])
    assert station.mqtt.seqs() == [week]


async def test_live_messages_are_bounded_while_the_broker_is_away(station, monkeypatch):
    monkeypatch.setattr("rtm10.mqtt.outbox.MAX_UNSENT", 6)
    station.broker.stop()
    station.start()
    await station.reach(State.OBSERVING)
    await station.run_for(2.1 * TURN_S)
    await station.seen(lambda: len(station.results()) == 2)
    station.broker.start()
    with Subscriber(station.broker.port) as late:
        await station.seen(lambda: late.last("status").get("seq") == 2)
        assert len(late.heard["sample"]) + len(late.heard["stokes"]) <= 6
