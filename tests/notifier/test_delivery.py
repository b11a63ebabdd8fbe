"""Messages through the real Apprise, to a web server and a mail server."""

import asyncio
import re

import apprise
import pytest

from rtm10.errors import UserError
from rtm10.mqtt.messages import Alarm
from rtm10.notifier import outbox as outbox_module
from rtm10.notifier.destinations import Destination, Undelivered, load_destinations
from rtm10.notifier.notices import TEST, Notice, alarm_problem, problem_notice
from rtm10.notifier.outbox import Outbox, PendingNotices
from rtm10_sim.clocks import SteppedClock
from rtm10_sim.mosquitto import free_port
from tests.support.inboxes import SECRET
from tests.support.messages import alarm

MARKUP = "<b>x</b> &amp; [here](http://example.org) @everyone *bold*\r\nBcc: eve@example.org\x1b[2J"
MARKED_UP = problem_notice(alarm_problem("north", Alarm(**alarm(MARKUP, MARKUP))), 0)


@pytest.fixture(autouse=True)
def no_throttle(monkeypatch):
    """Apprise would sleep in real time between two messages."""
    monkeypatch.setattr(apprise.URLBase, "throttle", lambda *_, **__: None)


class Sender:
    def __init__(self, url):
        self.clock, self.waiting = SteppedClock(0), PendingNotices()
        destination = Destination(url, "the URL")
        self.outbox = Outbox(destination, self.waiting, self.clock)

    def put(self, *titles, kind="failure", body="Words."):
        for title in titles:
            self.outbox.put(Notice(kind, str(title), body))

    async def run_for(self, seconds):
        """Return the times of its tries."""
        tries = []
        for _ in range(seconds):
            if await self.outbox.deliver():
                tries.append(self.clock.monotonic_s())
            self.clock.advance(1)
        return tries


def test_a_stations_text_adds_no_header_recipient_or_markup_to_a_mail(mail):
    for form in ("", "&format=html"):
        Destination(mail.url() + form, "the URL").send(MARKED_UP)
    assert mail.recipients == ["ann@example.org"] * 2
    for sent in mail.mails:
        assert re.fullmatch(r"north: alarm \w{1,40}", sent["Subject"])
        assert sent["Bcc"] is None
        assert "<b>" not in sent.get_body().get_content()
    assert "‹b›x‹/b› &amp; (here)" in mail.mails[0].get_body(["plain"]).get_content()
    assert "&amp;amp;" in mail.mails[1].get_body(["html"]).get_content()


@pytest.mark.parametrize("form", ["text", "markdown", "html"])
def test_a_stations_text_makes_no_tag_link_or_mention_in_any_form(web, form):
    Destination(f"{web.url}?format={form}", "the URL").send(MARKED_UP)
    (message,) = web.messages
    assert not re.search(r"<b>|\]\(|@|\x1b|\nBcc", message["title"] + message["message"])
    assert ("\\*bold\\*" in message["message"]) == (form == "markdown")
    assert message["type"] == "failure"


async def test_a_failed_delivery_is_tried_again_and_what_waited_goes_as_one(web):
    sender, web.status = Sender(web.url), 503
    sender.put("first")
    assert await sender.run_for(1900) == [0, 5, 15, 35, 75, 155, 315, 635, 1235, 1835]
    sender.put("second", kind="success")
    web.status = 200
    assert await sender.run_for(2000) == [2435]
    assert web.titles == ["first, and 1 more"]
    assert web.messages[0]["message"] == "first\nWords.\n\nsecond\nWords."


async def test_many_notices_are_paced_and_none_is_lost(web):
    sender = Sender(web.url)
    for number in range(100):
        sender.put(f"n{number}.")
        await sender.run_for(10)
    await sender.run_for(300)
    assert len(web.messages) == 10 + 4
    said = " ".join(message["message"] for message in web.messages[10:])
    assert re.findall(r"n(\d+)\.", " ".join(web.titles[:10]) + said) == list(map(str, range(100)))


async def test_a_full_outbox_drops_events_first_and_says_so(web, monkeypatch):
    monkeypatch.setattr(outbox_module, "MAX_WAITING", 3)
    sender = Sender(web.url)
    sender.put("sending")
    sending = asyncio.create_task(sender.outbox.deliver())
    await asyncio.sleep(0)
    sender.put("a")
    sender.put("event", kind="info")
    sender.put("b")
    assert [notice.title for notice in sender.waiting.notices] == ["sending", "a", "b"]
    sender.put("c")
    await sending
    await sender.run_for(2)
    assert web.titles == ["sending", "b, and 2 more"]
    assert "2 older notices were dropped" in web.messages[1]["message"]


async def test_one_bad_recipient_does_not_flood_the_others(mail):
    sender = Sender(mail.url("ann@example.org,nobody@example.org"))
    sender.put("first")
    await sender.run_for(3600)
    assert (mail.recipients, sender.waiting.notices) == (["ann@example.org"] * 2, [])
    sender = Sender(mail.url("nobody@example.org"))
    sender.put("first")
    assert len(await sender.run_for(40)) == 4


def test_a_failure_gives_its_reason_and_no_secret(web, capfd, caplog):
    web.status, closed = 401, f"{SECRET}:{SECRET}@127.0.0.1:{free_port()}"
    reasons = {
        web.url: "HTTP status 401",
        f"json://{closed}/{SECRET}": "connection",
        f"mailto://{closed}?from=a@example.org&to=b@example.org": "connection",
    }
    for url, reason in reasons.items():
        destination = Destination(url, "the URL")
        with pytest.raises(Undelivered, match=reason) as raised:
            destination.send(TEST)
        assert SECRET not in f"{raised.value} {destination.name} {destination.key}"
    assert SECRET not in "".join([*capfd.readouterr(), caplog.text])


def test_a_file_of_urls_as_an_editor_saves_it(web, tmp_path):
    (path := tmp_path / "urls").write_text(f"# Ours\r\n\r\n {web.url} \r\n{web.url}2", "utf-16")
    names = [destination.name for destination in load_destinations([web.url], path)]
    assert names == [f"line 3 of {path} (JSON)", f"line 4 of {path} (JSON)"]
    for content, words in [(b"# None\n", "no URL"), (b"\xe9", "UTF-8"), (b"#" * 70000, "large")]:
        path.write_bytes(content)
        with pytest.raises(UserError, match=words):
            load_destinations([], path)
