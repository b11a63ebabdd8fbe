"""Brokers that refuse some kind of message, and two daemons with one name."""

import asyncio
import json
import signal
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from rtm10.archive.store import Archive, Batch
from rtm10.commissioning.broker_check import check_broker
from rtm10.dashboard.network import Network
from rtm10.dashboard.subscriber import follow
from rtm10.errors import UserError
from rtm10.mqtt.commands import COMMANDS
from rtm10.mqtt.publisher import ASKED_STATUS_GAP_WALL_S
from rtm10.mqtt.remote import ANSWER_S, RETAINED_S, fetch_status, send_command
from rtm10.runtime.clock import SystemClock
from rtm10.science.records import Rotation
from rtm10.science.setup import Setup
from rtm10_sim.mosquitto import Mosquitto
from tests.support.gate import Gate
from tests.support.needs import program
from tests.support.station import PATIENCE_S, TURN_S, open_station, wait_until

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

STORED = 60
ALL = list(range(1, STORED + 1))


@pytest.fixture
def broker(request, tmp_path, monkeypatch):
    program("mosquitto")
    # A session still finds an echo that comes after this wait. The doctor's wait for a retained
    # message has no second chance, so it must not expire.
    monkeypatch.setattr("rtm10.mqtt.transport.session.ECHO_WALL_S", 0.2)
    patient = SimpleNamespace(ECHO_WALL_S=PATIENCE_S)
    monkeypatch.setattr("rtm10.commissioning.broker_check.sessions", patient)
    monkeypatch.setattr("rtm10.mqtt.transport.session.LINGER_WALL_S", 0.01)
    monkeypatch.setattr("rtm10.mqtt.publisher.FIRST_PAUSE_WALL_S", 0.02)
    monkeypatch.setattr("rtm10.mqtt.transport.connection.MQTT5_TIMEOUT_S", 60)
    (tmp_path / "acl").write_text("topic rtm10/#\nuser station\ntopic rtm10/#\n")
    settings = getattr(request, "param", "").format(acl=tmp_path / "acl")
    with Mosquitto(tmp_path, f"allow_anonymous true\n{settings}") as mosquitto:
        yield mosquitto


@pytest.fixture
def port(request, broker):
    """The broker's own port for MQTT 5, or that of a gate which speaks only 3.1.1."""
    if request.param == 5:
        yield broker.port
    else:
        with Gate(broker) as gate:
            yield gate.port


def start(station, **mqtt):
    """With results that wait to be sent."""
    start_s = station.clock.utc_s() - STORED * TURN_S
    options = {"station": "sim", "simulated": True, "setup": Setup(), "time_s": start_s}
    with Archive(station.data_dir, **options) as archive:
        archive.store(Batch(results=[(n, Rotation(time_s=start_s + n * TURN_S)) for n in ALL]))
    station.start(mqtt=mqtt)


def alarm(station, code="broker_limited"):
    return station.health.alarms[code].message if code in station.health.alarms else ""


async def delivered(station):
    await station.seen(lambda: station.mqtt.last("status").get("backlog") == 0)
    assert station.mqtt.seqs() == ALL


async def undelivered(station):
    await station.seen(lambda: "do not count as delivered" in str(station.mqtt.last("status")))
    assert station.mqtt.last("status")["backlog"] == STORED


async def doctor(station):
    return await asyncio.to_thread(check_broker, station.config)


async def assert_shell_and_dashboard_work(station):
    online, status, tec = await fetch_status(station.config, PATIENCE_S)
    assert (online, status.seq, tec.seq) == (True, STORED, STORED)
    assert await send_command(station.config, "stop", {}, PATIENCE_S) == {}
    assert await send_command(station.config, "start", {}, PATIENCE_S) == {}
    network = Network(SystemClock())
    dashboard = asyncio.create_task(follow(station.config.mqtt, network))
    try:
        await station.seen(lambda: network.broker_problem is None)
        await send_command(
            station.config, "stop", {}, PATIENCE_S
        )  # A status, ahead of the heartbeat.
        await station.seen(lambda: "sim" in network.stations)
        await station.seen(lambda: network.stations["sim"].results.complete_through == STORED)
    finally:
        dashboard.cancel()
        await asyncio.wait([dashboard])


@pytest.mark.parametrize(
    ("broker", "limit"),
    [
        ("retain_available false", "refuses retained messages"),
        ("max_qos 0", "refuses QoS 1"),
        ("max_qos 0\nretain_available false", "refuses retained messages; refuses QoS 1"),
    ],
    indirect=["broker"],
)
@pytest.mark.parametrize("port", [5, 311], indirect=True)
async def test_a_refused_form_costs_nothing_else(station, monkeypatch, port, limit):
    # With no heartbeat, a status that is not retained reaches the shell only because it asks.
    monkeypatch.setattr("rtm10.mqtt.publisher.HEARTBEAT_WALL_S", 1e6)
    assert ASKED_STATUS_GAP_WALL_S < ANSWER_S
    start(station, port=port)
    await delivered(station)
    assert alarm(station) == f"The broker {limit}."
    finding = await doctor(station)
    assert (finding.verdict, finding.detail) == ("warning", f"127.0.0.1:{port} {limit}")
    with patch("rtm10.mqtt.remote.ANSWER_S", PATIENCE_S):
        await assert_shell_and_dashboard_work(station)
    await station.stop()
    await station.seen(lambda: station.mqtt.last("availability") == "offline")


@pytest.mark.parametrize(
    ("broker", "port", "verb"),
    [
        ("max_packet_size 9000", 5, "refuses"),
        ("message_size_limit 9000", 5, "refuses"),
        ("max_packet_size 9000", 311, "hangs up on"),
        ("message_size_limit 9000", 311, "does not pass back"),
    ],
    indirect=["broker", "port"],
)
async def test_history_comes_in_pages_that_the_broker_takes(station, port, verb):
    start(station, port=port)
    await delivered(station)
    seqs, after = [], 0
    while after is not None:
        page = await send_command(station.config, "history", {"after_seq": after}, PATIENCE_S)
        seqs += [row["seq"] for row in page["rows"]]
        after = page["next_after_seq"]
    assert seqs == ALL
    await station.seen(lambda: f"{verb} reply at" in alarm(station))
    if verb != "hangs up on":
        assert station.mqtt.heard["availability"] == ["online"]
    assert "no message of 32,000 bytes, though one of 8,000" in (await doctor(station)).detail
    await station.stop()


@pytest.mark.parametrize("broker", ["max_packet_size 300", "message_size_limit 300"], indirect=True)
@pytest.mark.parametrize("port", [5, 311], indirect=True)
async def test_results_too_large_for_the_broker_are_not_taken_for_delivered(station, port):
    start(station, port=port)
    await station.seen(lambda: "tec at" in alarm(station) and "status at" in alarm(station))
    assert (await station.command("stop"))["ok"]
    assert (await doctor(station)).verdict == "FAILED"
    await station.stop()
    station.broker.stop()
    with Mosquitto(station.folder, port=station.broker.port):
        station.mqtt._subscribed.clear()
        await station.seen(station.mqtt._subscribed.is_set)
        station.start()
        await delivered(station)
        assert not alarm(station)
        await station.stop()


def allow(station, *rules):
    lines = ["topic rtm10/#", "user station", *(f"topic {rule}" for rule in rules)]
    (station.folder / "acl").write_text("\n".join(lines) + "\n")
    reloads = station.broker.log.read_text().count("Reloading")
    station.broker.process.send_signal(signal.SIGHUP)
    wait_until(lambda: station.broker.log.read_text().count("Reloading") > reloads)


@pytest.mark.parametrize("broker", ["acl_file {acl}"], indirect=True)
@pytest.mark.parametrize(
    ("port", "read_back", "words"),
    [(311, True, "does not pass back"), (5, True, "(Not authorized)"), (5, False, "(Not auth")],
    indirect=["port"],
)
async def test_results_that_the_access_list_drops_go_when_it_is_mended(
    station, monkeypatch, port, read_back, words
):
    monkeypatch.setattr("rtm10.mqtt.transport.limits.FIRST_RETRY_WALL_S", 0.5)
    monkeypatch.setattr("rtm10.mqtt.publisher.HEARTBEAT_WALL_S", 0.2)
    allow(station, "rtm10/#", "deny rtm10/sim/tec")
    start(station, username="station", port=port, read_back=read_back)
    await undelivered(station)
    assert words in alarm(station)
    assert station.mqtt.seqs() == []
    allow(station, "rtm10/#")
    await delivered(station)
    await station.seen(lambda: not alarm(station))
    await station.stop()


@pytest.mark.parametrize("broker", ["acl_file {acl}"], indirect=True)
async def test_a_rule_that_comes_later_is_named_and_so_is_a_barred_command(station, monkeypatch):
    monkeypatch.setattr("rtm10.mqtt.transport.limits.FIRST_RETRY_WALL_S", 0.5)
    monkeypatch.setattr("rtm10.mqtt.publisher.HEARTBEAT_WALL_S", 0.2)
    start(station, username="station")
    await delivered(station)
    allow(station, "rtm10/#", "deny rtm10/sim/status", "deny rtm10/sim/command/stop")
    await station.seen(lambda: "status" in alarm(station) and "Not authorized" in alarm(station))
    with pytest.raises(UserError, match="not let this account publish to rtm10/sim/command/stop"):
        await send_command(station.config, "stop", {}, 60)
    allow(station, "rtm10/#")
    await station.seen(lambda: not alarm(station))


@pytest.mark.parametrize("broker", ["acl_file {acl}"], indirect=True)
async def test_an_account_that_only_writes_sends_each_result_once(station, monkeypatch):
    monkeypatch.setattr("rtm10.mqtt.transport.limits.FIRST_RETRY_WALL_S", 0.5)
    monkeypatch.setattr("rtm10.mqtt.publisher.HEARTBEAT_WALL_S", 0.2)
    allow(station, "write rtm10/#", "read rtm10/sim/command/+")
    start(station, username="station")
    await undelivered(station)
    await station.seen(lambda: len(station.mqtt.seqs()) == STORED < len(station.mqtt.heard["tec"]))
    assert len((await station.command("history"))["result"]["rows"]) == STORED
    assert [result["seq"] for result in station.mqtt.heard["tec"] if result["seq"] > 1] == ALL[1:]
    await station.stop()
    station.start(mqtt={"username": "station", "read_back": False})
    await delivered(station)
    assert not alarm(station)
    assert (await doctor(station)).verdict == "ok"


@pytest.mark.parametrize("broker", ["acl_file {acl}"], indirect=True)
async def test_doctor_sees_that_commands_cannot_be_read(station):
    allow(station, "rtm10/#", "deny rtm10/sim/command/+")
    station.start(mqtt={"username": "station"})
    assert "can this account read command/+" in (await doctor(station)).detail


@pytest.mark.parametrize(
    ("policy", "limit"),
    [
        ({"will_flags": 0x20}, "refuses a retained last will"),
        ({"will_flags": 0x04}, "refuses a last will"),
        ({"max_keepalive_s": 10}, "refuses a keep-alive of 30 s"),
        ({"filters": ("+", "#")}, "refuses subscriptions to command/+"),
        ({"filters": ("/stop",)}, "refuses subscriptions to command/stop"),
        ({"will_flags": 0x20, "mqtt5": True}, "refuses a retained last will"),
        ({"filters": ("+", "#"), "mqtt5": True}, "refuses subscriptions to command/+"),
    ],
    ids=[
        "retained will",
        "will",
        "keep-alive",
        "wildcards",
        "stop alone",
        "will, 5",
        "wildcards, 5",
    ],
)
async def test_a_hosted_brokers_policy(station, policy, limit):
    with Gate(station.broker, **policy) as gate:
        start(station, port=gate.port)
        await delivered(station)
        assert alarm(station) == f"The broker {limit}."
        assert (await doctor(station)).detail.endswith(limit)
        assert await send_command(station.config, "stop", {}, PATIENCE_S) == {}
        await station.stop()


async def test_results_flow_with_no_commands_and_with_topics_closed(station):
    closed = ("/sample", "/availability")
    commands = ("+", *COMMANDS)
    with Gate(station.broker, topics=closed, filters=commands) as gate:
        start(station, port=gate.port)
        await delivered(station)
        await station.observe(turns=1)
        await station.seen(lambda: "the topic availability, the topic sample" in alarm(station))
        assert "command/stop" in alarm(station)
        await station.seen(lambda: station.mqtt.heard["stokes"] or station.mqtt.heard["turn"])
        await station.stop()


@pytest.mark.parametrize("mqtt5", [True, False])
async def test_results_wait_while_the_broker_hangs_up_on_them(station, monkeypatch, mqtt5):
    monkeypatch.setattr("rtm10.mqtt.transport.limits.FIRST_RETRY_WALL_S", 1.0)
    monkeypatch.setattr("rtm10.mqtt.publisher.HEARTBEAT_WALL_S", 0.2)
    with Gate(station.broker, topics=("/tec",), mqtt5=mqtt5) as gate:
        start(station, port=gate.port)
        await undelivered(station)
        gate.topics = ()
        await delivered(station)
        await station.stop()


@pytest.fixture
def security(tmp_path):
    """Mosquitto's own plug-in, which refuses a subscription by its answer."""
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("needs Mosquitto's dynamic security plug-in")
    rule = {"acltype": "subscribeLiteral", "topic": "rtm10/sim/command/+", "allow": False}
    kinds = ("publishClientSend", "publishClientReceive", "subscribe", "unsubscribe")
    settings = {
        "defaultACLAccess": dict.fromkeys(kinds, True),
        "roles": [{"rolename": "exact", "acls": [rule]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "exact"}]}],
        "anonymousGroup": "all",
    }
    (path := tmp_path / "security.json").write_text(json.dumps(settings))
    return f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {path}"


async def test_a_subscription_refused_by_its_answer(tmp_path, security):
    with Mosquitto(tmp_path, security) as broker:
        async with open_station(tmp_path, broker) as station:
            start(station)
            await delivered(station)
            assert alarm(station) == "The broker refuses subscriptions to command/+."
            assert (await station.command("stop"))["ok"]


@pytest.mark.parametrize("broker", ["allow_zero_length_clientid false"], indirect=True)
async def test_the_shell_needs_no_name_from_the_broker_and_soon_misses_a_station(station):
    start(station)
    await delivered(station)
    assert (await doctor(station)).verdict == "ok"
    assert await send_command(station.config, "reset", {}, PATIENCE_S) == {}
    mistyped, for_ever_s = station.config.model_copy(update={"station": "nroth"}), 1e6
    async with asyncio.timeout(PATIENCE_S):  # So only the short waits below can end them.
        failures = await asyncio.gather(
            send_command(mistyped, "stop", {}, for_ever_s),
            fetch_status(mistyped, for_ever_s),
            return_exceptions=True,
        )
    assert RETAINED_S + ANSWER_S < 5
    assert all(isinstance(failure, UserError) for failure in failures)
    assert "no station nroth" in str(failures[0]) and "no status" in str(failures[1])


async def test_two_daemons_with_one_name_both_say_so(station, tmp_path, monkeypatch):
    monkeypatch.setattr("rtm10.mqtt.publisher.FIRST_PAUSE_WALL_S", 0.25)
    station.start()
    await station.seen(lambda: station.mqtt.heard["status"])
    async with open_station(tmp_path / "other", station.broker) as other:
        other.start()
        await station.seen(
            lambda: all("name sim" in alarm(s, "station_name_taken") for s in (station, other))
        )
    monkeypatch.setattr("rtm10.mqtt.publisher.STEADY_WALL_S", 0)
    station.health.changed.set()
    await station.seen(lambda: not station.health.alarms)


async def test_a_broker_that_restarts_is_neither_limited_nor_a_namesake(station):
    station.start()
    for _ in range(2):
        await station.seen(lambda: station.mqtt.heard["status"])
        station.broker.stop()
        station.broker.start()
        await station.seen(lambda: alarm(station, "broker_unreachable"))
        await station.seen(lambda: not alarm(station, "broker_unreachable"))
        assert not station.health.alarms
