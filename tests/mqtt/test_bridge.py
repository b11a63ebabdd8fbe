"""The shipped bridge, from two stations' brokers to the shipped central one."""

import asyncio

import aiomqtt
import psutil
import pytest

from rtm10.config.model import MqttConfig
from rtm10.mqtt.transport.connection import make_client, read_password, tls_context
from tests.support.brokers import station_broker

WEEK = 2145  # Rotations: twice what Mosquitto queues by default.


@pytest.fixture
def north(central, tmp_path):
    broker = station_broker("north", central, tmp_path / "north")
    yield broker
    broker.stop()


def local(broker):
    return make_client(MqttConfig(port=broker.port), timeout_s=60)


def lasting_reader(central):
    """Its session outlives its connection, so that it misses nothing while the central restarts."""
    config = central.with_password("dashboard")
    return aiomqtt.Client(
        config.host,
        config.port,
        username=config.username,
        password=read_password(config),
        tls_context=tls_context(config),
        identifier="reader",
        clean_session=False,
        timeout=60,
    )


async def publish_results(broker, name, seqs):
    async with local(broker) as daemon:
        for seq in seqs:
            await daemon.publish(f"rtm10/{name}/tec", str(seq), qos=1, retain=True)


async def firsts_until(client, last):
    """Each station's seqs in the order of their first arrival, until it has all that are due."""
    seen = {name: {} for name in last}
    while any(len(seen[name]) < count for name, count in last.items()):
        message = await anext(client.messages)
        seen[message.topic.value.split("/")[1]].setdefault(int(message.payload))
    return {name: list(seqs) for name, seqs in seen.items()}


async def test_a_week_without_the_link_and_a_restart_lose_no_result(central, north, tmp_path):
    async with lasting_reader(central) as reader:
        await reader.subscribe("rtm10/+/tec", qos=1)
    central.stop()

    north.start()
    with station_broker("south", central, tmp_path / "south") as south:
        await publish_results(north, "north", range(1, WEEK + 1))
        await publish_results(south, "south", range(1, 11))
        north.stop()
        north.start()
        await publish_results(north, "north", [WEEK + 1])

        central.start()
        async with lasting_reader(central) as reader:
            seen = await firsts_until(reader, {"north": WEEK + 1, "south": 10})
    assert seen == {"north": list(range(1, WEEK + 2)), "south": list(range(1, 11))}


async def test_the_queue_is_saved_seldom_and_a_power_cut_takes_few_results(central, north):
    async with lasting_reader(central) as reader:
        await reader.subscribe("rtm10/+/tec", qos=1)
    central.stop()
    north.start()
    turns, process = 42, psutil.Process(north.process.pid)
    await publish_results(north, "north", range(1, WEEK + 1))
    written = process.io_counters().write_chars
    async with local(north) as daemon:
        for seq in range(WEEK + 1, WEEK + turns + 1):
            await daemon.publish("rtm10/north/tec", str(seq), qos=1, retain=True)
            await daemon.publish("rtm10/north/turn", "x", retain=True)
            for _ in range(19):  # The heartbeats of one turn.
                await daemon.publish("rtm10/north/status", "x", qos=1, retain=True)
    await publish_results(north, "north", [])  # It is served only once any save has ended.
    (database,) = north.log.parent.glob("mosquitto.db")
    saves = (process.io_counters().write_chars - written) / database.stat().st_size
    assert 1 < saves < turns / 4

    north.process.kill()
    north.stop()
    north.start()
    await publish_results(north, "north", [0])
    central.start()
    seqs = set()
    async with lasting_reader(central) as reader:
        while not {0, WEEK} <= seqs or len(seqs) < WEEK + turns - 5:
            seqs.add(int((await anext(reader.messages)).payload))
    assert seqs >= set(range(WEEK + turns - 6 + 1))


async def test_queries_cross_the_bridge_and_no_other_command_does(central, north):
    north.start()
    async with (
        local(north) as daemon,
        make_client(central.with_password("dashboard")) as dashboard,
        make_client(central.with_password("operator")) as operator,
    ):
        await daemon.subscribe("rtm10/north/command/#")
        await dashboard.subscribe("rtm10/north/+", qos=1)

        async def six_topics():
            return {(await anext(daemon.messages)).topic.value for _ in range(6)}

        arriving = asyncio.create_task(six_topics())
        while not arriving.done():  # Until the bridge is up.
            await dashboard.publish("rtm10/north/command/events", "{}")
            await operator.publish("rtm10/north/command/stop", "{}", qos=1)
            await dashboard.publish("rtm10/north/command/history", "{}")
            await dashboard.publish("rtm10/north/command/final", "{}")
            await asyncio.sleep(0.1)
        commands = await arriving
        assert commands == {f"rtm10/north/command/{q}" for q in ("history", "events", "final")}

        names = {"event", "reply", "availability", "status", "sample", "stokes", "turn"}
        for name in names:
            await daemon.publish(f"rtm10/north/{name}", "x" * 250_000, qos=1)
        heard = {(await anext(dashboard.messages)).topic.value for _ in names}
        assert heard == {f"rtm10/north/{name}" for name in names}
