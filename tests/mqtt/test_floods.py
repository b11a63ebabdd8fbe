"""Floods of commands, and the order of those that change things."""

import asyncio
import json
import math
import sys

import pytest

from rtm10.acquisition.observer import Observer
from rtm10.mqtt.commands import COMMANDS
from rtm10.station.states import State
from tests.support.needs import program
from tools.flood import flood
from tools.flood_trial import open_trial

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def replied(station, id_):
    return any(reply["id"] == id_ for reply in station.mqtt.heard["reply"][:])


@pytest.mark.parametrize("name", ["stop", "start", "history"])
def test_the_ids_of_a_flood_do_not_stay_in_memory(name):
    blocks = sys.getallocatedblocks()
    for number in range(5000):
        COMMANDS[name].model_validate_json(f'{{"id": "{name}-{number}"}}')
    assert sys.getallocatedblocks() - blocks < 500


def test_a_real_daemon_obeys_stop_and_keeps_time_in_each_flood(tmp_path):
    """The bound is the Tic's watchdog. docs/figures.md has the measured times."""
    program("mosquitto")
    with open_trial(tmp_path) as trial:
        for kind in ("history", "small", "megabyte-stops", "malformed-stops"):
            outcome = trial.run(kind, stop_after_s=0.5)
            assert outcome.reply["ok"], kind
            assert max(outcome.stop_s, outcome.keep_alive_gap_s, outcome.reading_gap_s) < 1, kind


HARMLESS = ("log", "unknown", "megabytes", "giants", "nested", "nested-stops")
# With its default queue, Mosquitto itself drops some of thousands of stops: see docs/mqtt.md.
KEEPS_ALL = "allow_anonymous true\nmax_queued_messages 0"


@pytest.mark.parametrize(
    ("kind", "broker"),
    [*((kind, None) for kind in (*HARMLESS, "starts")), ("stops", KEEPS_ALL)],
    ids=[*HARMLESS, "starts", "stops"],
    indirect=["broker"],
)
async def test_a_flood_costs_no_hold_and_no_link_and_then_passes(station, monkeypatch, kind):
    monkeypatch.setattr("rtm10.mqtt.dispatcher.MUTE_WALL_S", 0.5)
    station.mqtt._client.unsubscribe("rtm10/sim/#")  # It could not keep up.
    station.mqtt._client.subscribe("rtm10/sim/+", 1)
    station.start()
    await station.reach(State.OBSERVING)
    await station.seen(lambda: station.mqtt.heard["status"])
    flooding = asyncio.create_task(asyncio.to_thread(flood, station.broker.port, kind, 0.5))
    alarms, replies = station.health.alarms, station.mqtt.heard["reply"]
    await station.seen(lambda: "command_flood" in alarms or replies or flooding.done())
    if kind == "starts":  # A later one would rightly end the hold.
        await flooding
    station.mqtt.publish("command/stop", '{"id": "real", "hold": true}')
    await station.seen(lambda: replied(station, "real"))
    assert await flooding
    await station.seen(lambda: "command_flood" not in station.health.alarms)
    assert station.health.held
    assert station.mqtt.heard["availability"] == ["online"]
    station.mqtt.publish("command/halt", '{"id": "after"}')
    await station.seen(lambda: replied(station, "after"))


async def test_results_flow_through_a_flood_which_raises_an_alarm(station, monkeypatch):
    monkeypatch.setattr("rtm10.mqtt.dispatcher.MUTE_WALL_S", 1e6)  # The alarm outlasts two turns.
    station.mqtt._client.unsubscribe("rtm10/sim/#")
    station.mqtt._client.subscribe("rtm10/sim/+", 1)
    station.start()
    await station.observe(turns=1)
    flooding = asyncio.to_thread(flood, station.broker.port, "small", 1.0)
    await asyncio.gather(flooding, station.observe(turns=2))
    assert station.mqtt.seqs()[:3] == [1, 2, 3]
    await station.seen(lambda: "command_flood" in station.health.alarms)
    assert "command/history" in station.health.alarms["command_flood"].message


async def test_orders_keep_their_order_and_a_stop_voids_those_that_wait(station, monkeypatch):
    released, reset = asyncio.Event(), Observer.reset

    async def slow_reset(observer):
        await released.wait()
        await reset(observer)

    def send(*names):
        for name in names:
            station.mqtt.publish(f"command/{name.split()[0]}", json.dumps({"id": name}))

    monkeypatch.setattr(Observer, "reset", slow_reset)
    station.start()
    await station.reach(State.OBSERVING)
    await station.seen(lambda: station.mqtt.heard["status"])
    replies = station.mqtt.heard["reply"]
    send("reset", "start", "stop")
    await station.seen(lambda: replies)
    released.set()
    await station.seen(lambda: len(replies) == 3)
    outcomes = [(reply["id"], reply["error"]) for reply in replies]
    assert outcomes == [("stop", None), ("reset", None), ("start", "a later stop has overtaken it")]
    await station.reach(State.STOPPED)

    send(*(f"{name} {n}" for n in range(100) for name in ("start", "stop")))
    send("history")  # It is read after them all.
    await station.seen(lambda: replied(station, "history"))
    await station.reach(State.STOPPED)
    assert station.health.results_due_from_s == math.inf
    station.clock.advance(10)
    assert station.sim.telescope.rate_deg_s() == 0
