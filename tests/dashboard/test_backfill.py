"""Filling history: paging, gaps, and stations that do not answer as hoped."""

import asyncio
import json

import pytest

from rtm10.dashboard import backfill
from tests.support.messages import REAL_S, START_S, history_reply, status, tec


@pytest.fixture
async def link(model):
    link = Link(model)
    model.network.publish = link.publish
    yield link
    for task in link.tasks:
        task.cancel()
    await asyncio.gather(*link.tasks, return_exceptions=True)


class Link:
    """Stands for the subscriber, and lets a test answer each query by hand."""

    def __init__(self, model):
        self.model, self.tasks, self._sent = model, [], asyncio.Queue()

    async def publish(self, topic, payload):
        assert topic == "rtm10/north/command/history"
        self._sent.put_nowait(json.loads(payload))

    def create_task(self, fetching, name):
        self.tasks.append(asyncio.create_task(fetching, name=name))
        return self.tasks[-1]

    async def due(self):
        started = self.model.network.backfills["north"].fetch_if_due(self)
        return await self._sent.get() if started else None

    async def reply(self, reply):
        self.model.send("reply", reply)
        await self.tasks[-1]

    async def serve(self, archive):
        """Answers until nothing more is asked; gives each request's `after_seq`."""
        asked = []
        while command := await self.due():
            asked.append(command["after_seq"])
            assert len(asked) < 20
            await self.reply(history_reply(command, archive))
        return asked


def beat(model, seq, seconds):
    model.now_s += seconds
    model.send("status", status(seq, sent_s=model.utc_s()))


async def test_the_last_week_is_fetched_page_by_page(model, link):
    model.send("status", status(3000))
    assert await link.serve([tec(seq) for seq in range(1, 3001)]) == [778, 1277, 1776, 2275, 2774]
    assert model.seqs() == list(range(779, 3001))


async def test_a_gap_in_seq_is_filled_after_a_moment_of_grace(model, link):
    archive = [tec(seq) for seq in range(1, 10)]
    model.send("status", status(3))
    model.send("tec", *archive[:3])
    assert await link.due() is None
    model.send("tec", archive[-1])
    assert await link.due() is None
    beat(model, 9, 3)
    assert await link.serve(archive) == [2]
    assert model.seqs() == list(range(1, 10))


async def test_what_the_station_lacks_is_asked_for_once(model, link):
    model.send("status", status(5))
    assert await link.serve([tec(1), tec(4)]) == [0]
    beat(model, 5, 1000)
    assert await link.due() is None


async def test_a_new_archive_that_has_outgrown_the_old_replaces_it(model, link):
    model.send("tec", tec(1), tec(2), tec(3))
    model.send("status", status(6))
    await link.serve([tec(seq, 9.0, time_s=START_S + 1e6 + 282 * seq) for seq in range(1, 7)])
    assert model.page()["series"]["tec_tecu"] == [9.0] * 6


async def test_a_reply_to_someone_else_is_ignored(model, link):
    model.send("status", status(2))
    command = await link.due()
    model.send("reply", history_reply(command | {"id": "other"}, [tec(1), tec(2)]))
    await link.reply(history_reply(command, [tec(2)]))
    assert model.seqs() == [2]


async def test_silence_is_retried_ever_more_slowly(model, link):
    model.send("status", status(2))
    asked_at_s = []
    for second in range(100):
        if await link.due():
            asked_at_s.append(second)
        beat(model, 2, 1)
    assert asked_at_s == [0, 10, 30, 70]


async def test_silence_is_reported(model, link, monkeypatch):
    monkeypatch.setattr(backfill, "FIRST_RETRY_S", 0.001)
    model.send("status", status(2))
    await link.due()
    await link.tasks[-1]
    assert "the station does not answer" in model.page()["station"]["history_problem"]


async def test_a_refusal_is_shown_and_an_offline_station_is_not_asked(model, link):
    model.send("status", status(2, sent_s=REAL_S))
    await link.reply(history_reply(await link.due(), []) | {"ok": False, "error": "disk gone"})
    assert model.page()["station"]["history_problem"] == "disk gone"
    model.send("availability", b"offline")
    assert await link.due() is None


async def test_a_page_that_makes_no_progress_is_not_asked_for_again_at_once(model, link):
    model.send("status", status(2))
    reply = history_reply(await link.due(), [])
    await link.reply(reply | {"result": {"rows": [], "next_after_seq": 0}})
    assert await link.due() is None
