import re
import subprocess
from pathlib import Path

import pytest

from tests.support.messages import OWN_TURN, PERIOD_S, START_S, alarm, status, tec
from tests.support.needs import ROOT, program

DEPLOY = ROOT / "deploy" / "prometheus"


def promtool(*args, text=None):
    command = [program("promtool"), *args]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture
def observing(model):
    alarms = [alarm('odd "code"\n', "One"), alarm("x" * 99, "Two"), alarm("x" * 100, "Three")]
    model.send("status", status(1, alarms=alarms))
    model.send("tec", tec(1, 7.5, flags=["provisional"], **OWN_TURN))
    return model


def test_a_current_result_is_exported(observing):
    metrics = observing.metrics()
    assert metrics["rtm10_tec_tecu"].value == 7.5
    assert metrics["rtm10_tec_tecu"].labels == {"station": "north", "simulated": "false"}
    assert metrics["rtm10_result_flag"].labels["flag"] == "provisional"
    assert metrics["rtm10_station_up"].value == 1
    assert observing.exposition().count("rtm10_alarm{") == 2


def test_results_of_older_and_of_newer_stations_are_taken(observing):
    assert observing.metrics()["rtm10_tec_turn_tecu"].value == 5.25
    observing.send("status", status(2))
    observing.send("tec", tec(2, 8.0, flags=["not_yet_invented"], novel_tecu=1.0))
    metrics = observing.metrics()
    assert (metrics["rtm10_tec_tecu"].value, "rtm10_tec_turn_tecu" in metrics) == (8.0, False)
    assert metrics["rtm10_result_flag"].labels["flag"] == "not_yet_invented"
    assert observing.page()["series"]["tec_turn_tecu"] == [5.25, None]


def wait(model):
    model.now_s += 60


REASONS = {
    "null": lambda m: m.send("tec", tec(2, None, flags=["bad_turn"])),
    "offline": lambda m: m.send("availability", b"offline"),
    "silent": wait,
    "broker lost": lambda m: m.network.set_broker_problem("gone"),
    "no new turn": lambda m: m.send("status", status(1, time_s=START_S + 4 * PERIOD_S)),
    "clock set back": lambda m: m.send("status", status(1, time_s=START_S - 4 * PERIOD_S)),
}


@pytest.mark.parametrize("reason", REASONS)
def test_an_unknown_or_old_tec_is_absent(observing, reason):
    REASONS[reason](observing)
    assert "rtm10_tec_tecu" not in observing.metrics()
    assert observing.page()["stations"][0]["tec_tecu"] is None


def test_a_retained_result_alone_is_not_current(model):
    model.send("tec", tec(1), retained=True)
    assert "rtm10_tec_tecu" not in model.metrics()


def test_promtool_finds_nothing_to_say(observing):
    assert promtool("check", "metrics", text=observing.exposition()).strip() == ""


def test_the_manual_lists_every_metric_and_the_rules_use_no_other(observing):
    exported = {name for name in observing.metrics() if name.startswith("rtm10_")}
    assert set(re.findall(r"rtm10_\w+", (ROOT / "docs/dashboard.md").read_text())) == exported
    assert set(re.findall(r"rtm10_\w+", (DEPLOY / "alerts.yml").read_text())) <= exported


def test_the_example_alerts_fire_when_they_should():
    assert "SUCCESS" in promtool("check", "config", DEPLOY / "prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))
