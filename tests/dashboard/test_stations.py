"""What the dashboard makes of messages: freshness, order, new archives, bad payloads, bounds."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtm10.dashboard import network
from rtm10.mqtt.transport import MAX_MESSAGE_BYTES
from tests.support.messages import PERIOD_S, REAL_S, START_S, Model, encode, status, tec


def condition(model):
    return model.page()["station"]["condition"]


def test_a_station_goes_stale_after_three_heartbeats_of_real_time(model):
    model.send("status", status(1, speed=400.0))
    model.now_s += 34
    assert condition(model) == "live"
    assert model.page()["station"]["time"] == START_S + 1.5 * PERIOD_S + 34 * 400
    model.now_s += 2
    assert condition(model) == "stale"
    assert model.page()["station"]["time"] == START_S + 1.5 * PERIOD_S


@pytest.mark.parametrize(("age_s", "expected"), [(5, "live"), (3600, "stale"), (-3600, "stale")])
def test_a_retained_status_is_as_old_as_its_date(model, age_s, expected):
    model.send("availability", b"online", retained=True)
    model.send("status", status(1, sent_s=REAL_S - age_s), retained=True)
    assert condition(model) == expected


def test_a_live_status_counts_though_the_clocks_differ_but_its_repeat_does_not(model):
    model.send("status", status(1, sent_s=REAL_S - 3600))
    assert condition(model) == "live"
    assert model.page()["station"]["clock_skew_s"] == -3600
    model.now_s += 60
    model.send("status", status(1, sent_s=REAL_S - 3600))
    assert condition(model) == "stale"


def test_offline_and_a_lost_broker_are_told_apart(model):
    model.send("status", status(1))
    model.send("availability", b"offline")
    assert condition(model) == "offline"
    model.network.set_broker_problem("refused")
    assert condition(model) == "unknown"


@pytest.mark.parametrize("known_before", [True, False])
def test_after_a_lost_broker_only_a_status_sent_since_shows_life(model, known_before):
    if known_before:
        model.send("status", status(1))
    model.now_s += 5
    model.network.set_broker_problem("refused")
    model.now_s += 2
    model.network.set_broker_problem(None)
    model.send("availability", b"online", retained=True)
    model.send("status", status(1, sent_s=REAL_S + 4), retained=True)
    assert condition(model) == "stale"
    model.send("status", status(1, sent_s=REAL_S + 6), retained=True)
    assert condition(model) == "live"


def test_duplicates_and_a_late_backlog_fall_into_place(model):
    model.send("tec", *(tec(seq, float(seq)) for seq in (5, 1, 2, 2, 3, 5, 4)))
    assert model.seqs() == [1, 2, 3, 4, 5]
    assert model.page()["station"]["result"]["tec_tecu"] == 5
    assert model.metrics()["rtm10_results_total"].value == 5


def test_a_seq_used_again_for_another_time_means_a_new_archive(model):
    model.send("tec", tec(1), tec(2), tec(3), tec(1, 9.0, time_s=START_S + 9e6))
    assert model.page()["series"]["tec_tecu"] == [9.0]


def test_a_status_whose_seq_falls_means_a_new_archive(model):
    model.send("tec", tec(800), retained=True)
    model.send("status", status(0), status(0, sent_s=REAL_S + 10))
    assert model.seqs() == []


def test_a_result_may_overtake_its_status(model):
    model.send("status", status(1))
    model.send("tec", tec(1), tec(2))
    model.send("status", status(1, sent_s=REAL_S + 1), status(2))
    assert model.seqs() == [1, 2]


def test_simulated_and_real_results_never_share_a_plot(model):
    model.send("tec", tec(1, simulated=True))
    assert model.page()["station"]["simulated"]
    model.send("tec", tec(2))
    assert model.seqs() == [2]


def test_a_step_of_the_clock_breaks_the_line_and_loses_nothing(model):
    model.send("tec", tec(1), tec(2), tec(3, time_s=START_S + 9e8), tec(4), tec(5), tec(7))
    assert model.page()["series"]["joined"] == [False, True, False, False, True, False]


def test_the_series_is_sent_only_when_it_has_changed(model):
    model.send("tec", tec(1))
    revision = model.page()["series"]["revision"]
    assert "series" not in model.page(revision=revision)
    model.send("tec", tec(2))
    assert len(model.page(revision=revision)["series"]["time"]) == 2


def test_another_station_never_stands_in_for_the_one_asked_for(model):
    model.send("tec", tec(1), station="south")
    assert model.page("north")["station"] is None
    assert model.page(None)["station"]["name"] == "south"


def test_clearing_the_retained_status_retires_a_station(model):
    model.send("status", status(1), b"")
    assert model.page()["stations"] == []


BAD = {
    "not JSON": ("tec", b"{"),
    "not UTF-8": ("tec", b"\xff\xfe"),
    "not an object": ("tec", b"[1]"),
    "deeply nested": ("tec", b"[" * 100_000),
    "NaN": ("tec", tec(2, float("nan"))),
    "a number as text": ("tec", tec(2, "7")),
    "true for a number": ("tec", tec(2, True)),
    "absurd TEC": ("tec", tec(2, 1e308)),
    "absurd seq": ("tec", tec(2) | {"seq": 10**400}),
    "no zone": ("tec", tec(2, time="2009-11-11T15:00:00")),
    "a later schema": ("tec", tec(2, schema=2)),
    "oversized": ("tec", tec(2, padding="x" * MAX_MESSAGE_BYTES)),
    "absurd period": ("status", status(1, period_s=1e-300)),
    "absurd speed": ("status", status(1, speed=1e11)),
    "availability": ("availability", b"maybe"),
    "uneven turn": ("turn", tec(2, angle_deg=[0, 1], signal_mv=[0], fit_mv=[0])),
}


@pytest.mark.parametrize("name", BAD)
def test_a_malformed_message_is_skipped_and_counted(model, name):
    model.send("status", status(1))
    model.send("tec", tec(1))
    before = model.page()
    model.send(*BAD[name])
    assert model.page() == before
    assert model.metrics()["rtm10_messages_skipped_total"].value == 1


VALUES = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
    st.lists(st.text(max_size=5), max_size=3),
    st.sampled_from(["0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59-23:00"]),
)


@settings(suppress_health_check=list(HealthCheck))
@given(st.data())
def test_no_message_can_break_the_page_or_the_metrics(model, data):
    fresh = Model()
    fresh.send("tec", *(tec(seq, 5 + seq / 100) for seq in range(1, 30)))
    fresh.send("status", status(29))
    for kind, message in [("tec", tec(30)), ("status", status(30))]:
        key = data.draw(st.sampled_from(sorted(message)))
        fresh.send(kind, encode(message | {key: data.draw(VALUES)}))
    assert json.loads(json.dumps(fresh.page(), allow_nan=False))["station"]["name"] == "north"
    assert "rtm10_station_up" in fresh.metrics()


def test_only_a_week_of_results_is_kept(model):
    model.send("tec", *(tec(seq) for seq in range(1, 2601)), tec(3))
    assert model.seqs() == list(range(2600 - 2222 + 1, 2601))


def test_stations_and_rows_are_bounded_and_the_silent_make_room(model, monkeypatch):
    monkeypatch.setattr(network, "MAX_STATIONS", 3)
    monkeypatch.setattr(network, "MAX_ROWS", 30)
    model.send("tec", *(tec(seq) for seq in range(1, 41)))
    for name in ("north", "a", "b", "c"):
        model.send("status", status(40), station=name)
    assert list(model.network.stations) == ["north", "a", "b"]
    assert len(model.seqs()) == 10
    model.send("availability", b"offline", station="a")
    model.send("status", status(40), station="c")
    assert list(model.network.stations) == list(model.network.backfills) == ["north", "b", "c"]
