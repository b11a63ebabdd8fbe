"""The MQTT client by itself: versions, stated limits, oversize messages and its socket."""

import asyncio
import contextlib
import itertools
import socket
import threading

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtm10.config.model import MqttConfig
from rtm10.mqtt.transport import MAX_MESSAGE_BYTES
from rtm10.mqtt.transport.client import DECLARED_PACKET_BYTES, ConnectionClosed, StatedLimits
from rtm10.mqtt.transport.connection import connect, make_client
from rtm10.mqtt.transport.packet_filter import PacketFilter
from rtm10_sim.mosquitto import Mosquitto, free_port
from tests.support.gate import Gate
from tests.support.needs import program
from tests.support.station import process

OVERSIZE = b"x" * DECLARED_PACKET_BYTES


@pytest.fixture
def broker(request, tmp_path, monkeypatch):
    program("mosquitto")
    monkeypatch.setattr("rtm10.mqtt.transport.connection.MQTT5_TIMEOUT_S", 60)
    with Mosquitto(tmp_path, f"allow_anonymous true\n{getattr(request, 'param', '')}") as broker:
        yield broker


async def passes_back(client):
    await client.subscribe("a", qos=1)
    await client.publish("a", "1", qos=1)
    return (await anext(client.messages)).payload == b"1"


@pytest.mark.parametrize("mqtt5", [True, False, "hang up", "silence"])
async def test_it_falls_back_to_311_however_mqtt_5_is_refused(broker, monkeypatch, mqtt5):
    if mqtt5 == "silence":
        monkeypatch.setattr("rtm10.mqtt.transport.connection.MQTT5_TIMEOUT_S", 0.05)
    with Gate(broker, mqtt5=mqtt5) as gate:
        async with connect(MqttConfig(port=gate.port)) as client:
            assert client.mqtt5 is (mqtt5 is True)
            assert await passes_back(client)


async def test_the_demos_embedded_broker_refuses_mqtt_5_at_once():
    pytest.importorskip("amqtt")
    config, will = MqttConfig(port=free_port()), aiomqtt.Will("will", b"offline", 1, True)
    with process("rtm10_sim.demo.broker", config.port, stdout=-1) as child:
        await asyncio.to_thread(child.stdout.readline)
        with pytest.raises(aiomqtt.MqttCodeError, match="Unsupported protocol version"):
            await make_client(config, will=will, declare_size=True, timeout_s=60).open()
        async with connect(config, will=will) as client:
            assert await passes_back(client)


LIMITED = "max_qos 1\nretain_available false\nmax_packet_size 300\nmax_inflight_messages 1"


@pytest.mark.parametrize("broker", [LIMITED], indirect=True)
async def test_stated_limits_are_kept_without_losing_the_connection(broker):
    async with connect(MqttConfig(port=broker.port)) as client:
        assert client.stated == StatedLimits(qos=1, retain=False, packet_bytes=300, in_flight=1)
        sends = [client.publish("b", b"x" * size, qos=1) for size in range(280, 310)]
        assert set(await asyncio.gather(*sends)) == {None, "Packet too large"}
        assert await passes_back(client)


@pytest.mark.parametrize(("declare_size", "qos", "arriving"), [(True, 0, 0), (False, 1, 25)])
async def test_oversize_messages_never_starve_a_subscriber(broker, declare_size, qos, arriving):
    async with connect(MqttConfig(port=broker.port), declare_size=declare_size) as client:
        await client.subscribe("a", qos)
        for payload in [OVERSIZE] * 25 + [b"last"]:
            await client.publish("a", payload, qos=1)
        sizes = [len((await anext(client.messages)).payload) for _ in range(arriving + 1)]
    assert sizes == [MAX_MESSAGE_BYTES + 1] * arriving + [4]


@pytest.mark.parametrize("fails", [True, False])
async def test_only_an_error_sends_the_will(broker, fails):
    config = MqttConfig(port=broker.port)
    async with connect(config) as watcher:
        await watcher.subscribe("a")
        with contextlib.suppress(RuntimeError):
            async with connect(config, will=aiomqtt.Will("a", b"will")):
                if fails:
                    raise RuntimeError
        if fails:
            assert (await anext(watcher.messages)).payload == b"will"
        await watcher.publish("a", "end")
        assert (await anext(watcher.messages)).payload == b"end"


async def test_every_wait_ends_when_the_connection_does(broker):
    async with make_client(MqttConfig(port=broker.port), timeout_s=600) as client:
        broker.freeze()
        waits = [client.publish("a", qos=1), client.subscribe("a"), anext(client.messages)]
        waiting = asyncio.gather(*waits, client.watch(asyncio.Event()), return_exceptions=True)
        await asyncio.sleep(0)
        broker.process.kill()
        assert [type(outcome) for outcome in await waiting] == [ConnectionClosed] * 4


async def test_a_write_queued_as_the_connection_dies_watches_no_other_file(broker):
    async with connect(MqttConfig(port=broker.port)) as client:
        descriptor, loop = client._socket.fileno(), asyncio.get_running_loop()
        client._paho.publish("a")
        client.close()
        with socket.socket():  # It takes the freed descriptor.
            await asyncio.sleep(0)
            assert not (loop.remove_writer(descriptor) or loop.remove_reader(descriptor))


async def test_a_cancel_while_connecting_leaves_no_socket(broker, monkeypatch):
    client, released = make_client(MqttConfig(port=broker.port)), threading.Event()
    open_socket = client._open_socket
    monkeypatch.setattr(client, "_open_socket", lambda: released.wait() and open_socket())
    opening = asyncio.create_task(client.open())
    await asyncio.sleep(0)
    opening.cancel()
    await asyncio.wait([opening])
    released.set()
    await asyncio.get_running_loop().shutdown_default_executor()
    assert client._paho.socket().fileno() == -1


async def test_a_silent_broker_is_pinged_and_then_given_up(broker):
    async with make_client(MqttConfig(port=broker.port), keepalive_s=1) as client:
        broker.freeze()
        with pytest.raises(ConnectionClosed):
            await client.watch(asyncio.Event())
        broker.thaw()


# Each holds a retained message, one of 2 MiB, a ping's answer, and a message at QoS 1.
STREAMS = {
    False: (
        b"\x31\x05\x00\x01axx"
        + (b"\x30\x80\x80\x80\x01\x00\x01b" + b"y" * (2**21 - 3))
        + b"\xd0\x00\x32\x06\x00\x01c\x00\x07z",
        b"\xd0\x00\x32\x05\x00\x01c\x00\x07",
    ),
    True: (
        b"\x31\x08\x00\x01a\x02\x01\x01xx"
        + (b"\x30\x80\x80\x80\x01\x00\x01b\x00" + b"y" * (2**21 - 4))
        + b"\xd0\x00\x32\x09\x00\x01c\x00\x07\x02\x01\x01z",
        b"\xd0\x00\x32\x06\x00\x01c\x00\x07\x00",
    ),
}


@given(st.booleans(), st.lists(st.integers(0, 2**21) | st.integers(-20, 20)))
def test_the_filter_cuts_large_payloads_however_the_stream_is_split(mqtt5, cuts):
    (stream, for_paho), taken = STREAMS[mqtt5], []
    packets = PacketFilter(lambda *message: taken.append(message), kept_bytes=4, mqtt5=mqtt5)
    edges = [0, *sorted(cut % len(stream) for cut in cuts), len(stream)]
    passed = b"".join(packets.feed(stream[a:b]) for a, b in itertools.pairwise(edges))
    assert taken == [("a", b"xx", True), ("b", b"yyyy", False), ("c", b"z", False)]
    assert passed == for_paho
