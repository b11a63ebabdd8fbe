from rtm10.archive.latches import LATCHES_LOST
from rtm10.config.model import ArchiveConfig
from rtm10.station.alarms import AlarmCode, advice_for, urgency_rank
from tools import alarm_advice

KILLED = "The feed's kill switch or ERR line has stopped it (tic: the kill switch is pressed)."
LOST = LATCHES_LOST.capitalize()
JAMMED = "The feed was stopped: it does not turn. Waiting for reset."
EACH = [(code, JAMMED) for code in AlarmCode]


def test_every_alarm_has_advice_of_its_own_and_an_unknown_one_says_where_to_get_it():
    unknown = advice_for("from_a_later_version", KILLED)
    assert "rtm10 status" in unknown
    assert [code for code in AlarmCode if advice_for(code, "") == unknown] == []


def test_a_feed_fault_is_advised_by_its_cause():
    killed, lost, jammed = (advice_for("feed_fault", text) for text in (KILLED, LOST, JAMMED))
    assert "nobody is at the feed" in killed
    assert "ctl start" in lost
    assert "ctl start" not in killed
    assert "feed.direction" in jammed
    assert advice_for("feed_offline", KILLED) == advice_for("feed_offline", "")


def test_advice_names_the_default_data_directory_only_as_a_default():
    default = str(ArchiveConfig().data_dir)
    naming = [advice for code in AlarmCode if default in (advice := advice_for(code, ""))]
    assert naming
    assert all(f"`archive.data_dir`, by default `{default}`" in advice for advice in naming)


def test_a_kill_switch_sorts_first_and_an_unknown_alarm_last():
    alarms = [("new", KILLED), *EACH, ("feed_fault", KILLED)]
    ordered = sorted(alarms, key=lambda alarm: urgency_rank(*alarm))
    assert (ordered[0], ordered[-1]) == (("feed_fault", KILLED), ("new", KILLED))


def test_the_manual_has_every_alarm_with_its_present_advice():
    page = alarm_advice.PAGE.read_text(encoding="utf-8")
    assert page == alarm_advice.render(), "run `make docs`"
    assert [code for code in AlarmCode if f"`{code}`" not in page] == []
    for code, message in [("feed_fault", KILLED), ("feed_fault", LOST), *EACH]:
        assert advice_for(code, message) in page
