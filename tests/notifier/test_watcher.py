"""What `rtm10 notify` tells, and when, on a clock that the test turns."""

from types import SimpleNamespace

import pytest

from rtm10.notifier import watcher as watcher_module
from rtm10.notifier.state_file import StateFile
from rtm10.notifier.watcher import Options, Watcher
from rtm10.station.alarms import advice_for
from rtm10_sim.clocks import FaultyClock, SteppedClock
from tests.support.messages import REAL_S, alarm, encode, status

STEP_S = 10
LOW = alarm("disk_low", "Less than 500 MB is free.")
RAISED, CLEARED = "north: alarm disk_low", "north: alarm disk_low has cleared"
WAVE = {"schema": 1, "simulated": False, "seq": 1, "id": "wave-1", "kind": "wave", "end": None}
WAVE |= {"start": "2009-11-11T15:00:00Z", "amplitude_tecu": 0.52, "period_min": 31.0}


class Notifier:
    """A watcher whose notices are taken straight from its outbox."""

    def __init__(self, path, station=None, events=False):
        self.path, self.options = path, Options(station, 300, events)
        self.time = SteppedClock(REAL_S)
        self.clock, self.notices = FaultyClock(self.time), []
        self.restart()

    def restart(self, key="url"):
        self.file, self.key = StateFile(self.path), key
        to = [SimpleNamespace(key=key)]
        self.watcher = Watcher("hub:1883", self.options, to, self.file.state, self.clock)
        self.watcher.set_broker_problem(None)

    def send(self, kind, message, station="north", retained=False):
        self.watcher.take(f"rtm10/{station}/{kind}", encode(message), retained)

    def wait(self, seconds, alarms=None):
        """Return the titles told meanwhile. With `alarms`, the station sends its heartbeats."""
        told = []
        for _ in range(seconds // STEP_S):
            self.time.advance(STEP_S)
            if alarms is not None:
                self.send("status", status(1, sent_s=self.time.utc_s(), alarms=alarms))
            self.watcher.poll()
            waiting = self.file.state.waiting[self.key].notices
            told += waiting
            waiting.clear()
        self.file.save()
        self.notices += told
        return [notice.title for notice in told]


@pytest.fixture
def notifier(tmp_path):
    return Notifier(tmp_path / "state.json")


def test_an_alarm_that_lasts_is_told_once_with_its_advice_and_so_is_its_end(notifier):
    assert notifier.wait(290, [LOW]) == []
    assert notifier.wait(10, [LOW]) == [RAISED]
    assert notifier.wait(3600, [LOW | {"message": "Reworded."}]) == []
    assert notifier.wait(290, []) == []
    assert notifier.wait(3600, []) == [CLEARED]
    raised, cleared = notifier.notices
    assert LOW["message"] in raised.body
    assert advice_for("disk_low", "") in raised.body
    assert (raised.kind, cleared.kind) == ("failure", "success")
    assert "2026-01-01 01:05 UTC" in cleared.body


def test_brief_alarms_and_clock_steps_tell_nothing(notifier):
    for error_s in (0, 1e7, -1e7):
        notifier.clock.error_s = error_s
        assert notifier.wait(200, [LOW]) + notifier.wait(300, []) == []


@pytest.mark.parametrize(
    ("on_s", "off_s", "count"), [(20, 20, 1), (310, 310, 5), (600, 1800, 7), (600, 7200, 9)]
)
def test_a_day_of_flapping_gives_few_messages_and_its_end_is_told(notifier, on_s, off_s, count):
    told = []
    for _ in range(86400 // (on_s + off_s) if on_s > 100 else 50):
        told += notifier.wait(on_s, [LOW]) + notifier.wait(off_s, [])
    assert (len(told), told[-1]) == (count, RAISED)
    assert ("keeps coming back" in notifier.notices[-1].body) == (count > 1)
    assert notifier.wait(86400, []) == [CLEARED]
    assert notifier.wait(300, [LOW]) + notifier.wait(300, []) == [RAISED, CLEARED]


def test_a_kill_switch_is_told_even_after_a_jam_was(notifier):
    jam = alarm("feed_fault", "The feed was stopped.")
    kill = alarm("feed_fault", "The feed's kill switch or ERR line has stopped it.")
    told = [len(notifier.wait(300, [fault])) for fault in (jam, kill, jam, kill)]
    assert told == [1, 1, 0, 0]
    assert "nobody is at the feed" in notifier.notices[1].body


def test_an_offline_station_is_told_and_its_alarms_do_not_seem_to_clear(notifier):
    notifier.wait(300, [LOW])
    notifier.send("status", status(2))
    notifier.send("availability", b"offline")
    assert notifier.wait(3600) == ["north: offline"]
    assert "systemctl status rtm10" in notifier.notices[-1].body
    notifier.send("availability", b"online")
    assert notifier.wait(600) == []
    assert notifier.wait(600, [LOW]) == ["north: online again"]


def test_a_silent_station_is_stale_and_no_old_status_revives_it(notifier):
    notifier.send("status", status(1))
    assert notifier.wait(320) == []
    assert notifier.wait(20) == ["north: stale"]
    notifier.options = Options(None, 0, False)
    notifier.restart()
    notifier.send("availability", b"online", retained=True)
    for retained in (True, False, False):
        notifier.send("status", status(1), retained=retained)
        assert notifier.wait(20) == []
    assert notifier.wait(10, []) == ["north: online again"]


def test_a_lost_broker_is_one_problem_and_not_one_for_each_station(notifier):
    notifier.wait(300, [LOW])
    notifier.watcher.set_broker_problem("Connection refused")
    assert notifier.wait(3600) == ["broker hub:1883: unreachable"]
    assert all(word in notifier.notices[-1].body for word in ("north", "refused", "What to do"))
    notifier.watcher.set_broker_problem(None)
    assert notifier.wait(40) + notifier.wait(600, [LOW]) == ["broker hub:1883: reachable again"]


def test_a_restart_repeats_nothing_and_misses_no_recovery(notifier):
    notifier.wait(300, [LOW])
    notifier.restart()
    assert notifier.wait(40) + notifier.wait(600, [LOW]) == []
    notifier.restart()
    assert notifier.wait(600, []) == [CLEARED]


def test_a_new_url_is_told_of_open_problems(notifier):
    notifier.wait(300, [LOW])
    notifier.restart(key="corrected")
    assert notifier.wait(600, [LOW]) == [RAISED]


def test_a_station_that_the_broker_has_forgotten_is_missed_unless_it_was_retired(notifier):
    for name in ("north", "south"):
        notifier.send("status", status(1), name)
    notifier.send("status", b"", "south")
    notifier.wait(10)
    notifier.restart()
    assert notifier.wait(600) == ["north: stale"]


def test_one_station_is_watched_even_if_it_was_never_heard(tmp_path):
    notifier = Notifier(tmp_path / "state.json", station="south")
    assert notifier.wait(600, [LOW]) == ["south: stale"]


def test_events_are_optional_and_told_once(notifier, tmp_path):
    keen = Notifier(tmp_path / "keen.json", events=True)
    for each, expected in ((notifier, []), (keen, ["north: event wave"])):
        each.send("event", WAVE)
        assert each.wait(10) == expected
        each.restart()
        each.send("event", WAVE | {"seq": 2, "end": "2009-11-11T17:00:00Z"})
        assert each.wait(10) == []
    assert "0.5 TECU, with a period of 31 min" in keen.notices[0].body


def test_bad_messages_are_skipped_and_memory_is_bounded(notifier):
    for payload in (b"\xff", b"{", b"[]", encode(status(1, heartbeat_s=1e9))):
        for kind in ("status", "availability"):
            notifier.send(kind, payload)
    assert notifier.wait(600) == []
    for batch in range(5):
        notifier.wait(300, [alarm(f"new_{batch}_{number}", "x") for number in range(100)])
    for number in range(300):
        notifier.send("availability", b"online", f"s{number}")
    stations = notifier.file.state.stations
    assert len(stations) == watcher_module.MAX_STATIONS
    assert len(stations["north"].incidents) <= watcher_module.MAX_INCIDENTS


def test_a_damaged_or_unwritable_state_keeps_no_message_back(tmp_path):
    (folder := tmp_path / "state").mkdir()
    (path := folder / "state.json").write_bytes(b'{"stations": \xff')
    notifier = Notifier(path)
    path.unlink()
    folder.rmdir()
    assert notifier.wait(300, [LOW]) == [RAISED]
    folder.mkdir()
    notifier.wait(10, [LOW])
    assert path.stat().st_mode & 0o077 == 0
    notifier.restart()
    assert notifier.wait(600, [LOW]) == []
