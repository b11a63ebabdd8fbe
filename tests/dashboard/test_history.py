"""Filling history: paging, gaps, and stations that do not answer as hoped."""

from tests.dashboard.messages import REAL_S, START_S, history_reply, status, tec


def due(model):
    command = model.network.backfills["north"].due_command()
    return command and command.model_dump()


def serve(model, archive):
    """Answers until nothing more is asked; gives each request's `after_seq`."""
    asked = []
    while command := due(model):
        asked.append(command["after_seq"])
        assert len(asked) < 20
        model.send("reply", history_reply(command, archive))
    return asked


def beat(model, seq, seconds):
    model.now_s += seconds
    model.send("status", status(seq, sent_s=model.utc_s()))


def test_the_last_week_is_fetched_page_by_page(model):
    model.send("status", status(3000))
    assert serve(model, [tec(seq) for seq in range(1, 3001)]) == [778, 1277, 1776, 2275, 2774]
    assert model.seqs() == list(range(779, 3001))


def test_a_gap_in_seq_is_filled_after_a_moment_of_grace(model):
    archive = [tec(seq) for seq in range(1, 10)]
    model.send("status", status(3))
    model.send("tec", *archive[:3])
    assert due(model) is None
    model.send("tec", archive[-1])
    assert due(model) is None
    beat(model, 9, 3)
    assert serve(model, archive) == [2]
    assert model.seqs() == list(range(1, 10))


def test_what_the_station_lacks_is_asked_for_once(model):
    model.send("status", status(5))
    assert serve(model, [tec(1), tec(4)]) == [0]
    beat(model, 5, 1000)
    assert due(model) is None


def test_a_new_archive_that_has_outgrown_the_old_replaces_it(model):
    model.send("tec", tec(1), tec(2), tec(3))
    model.send("status", status(6))
    serve(model, [tec(seq, 9.0, time_s=START_S + 1e6 + 282 * seq) for seq in range(1, 7)])
    assert model.page()["series"]["tec_tecu"] == [9.0] * 6


def test_a_reply_to_someone_else_is_ignored(model):
    model.send("status", status(2))
    command = due(model)
    model.send("reply", history_reply(command | {"id": "other"}, [tec(1), tec(2)]))
    assert model.seqs() == []


def test_silence_is_reported_and_retried_ever_more_slowly(model):
    model.send("status", status(2))
    asked_at_s = []
    for second in range(100):
        if due(model):
            asked_at_s.append(second)
        beat(model, 2, 1)
    assert asked_at_s == [0, 10, 30, 70]
    assert model.page()["station"]["history_problem"] == "the station does not answer"


def test_a_refusal_is_shown_and_an_offline_station_is_not_asked(model):
    model.send("status", status(2, sent_s=REAL_S))
    model.send("reply", history_reply(due(model), []) | {"ok": False, "error": "disk gone"})
    assert model.page()["station"]["history_problem"] == "disk gone"
    model.send("availability", b"offline")
    assert due(model) is None


def test_a_page_that_makes_no_progress_is_not_asked_for_again_at_once(model):
    model.send("status", status(2))
    reply = history_reply(due(model), [])
    model.send("reply", reply | {"result": {"rows": [], "next_after_seq": 0}})
    assert due(model) is None
