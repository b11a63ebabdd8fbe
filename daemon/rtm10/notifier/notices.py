"""The words of every message. Whatever a station wrote passes through `_inert`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rtm10.mqtt.messages import Alarm, Event
from rtm10.runtime.times import to_datetime
from rtm10.station.alarms import advice_for, urgency_rank

_MOST_TEXT_CHARS = 600
_MOST_NAME_CHARS = 40
# Apprise escapes text for HTML and Markdown, but some chat services find tags, links and
# mentions even in plain text.
_LOOKALIKES = str.maketrans("<>[]@", "‹›()＠")


@dataclass(frozen=True, slots=True)
class Notice:
    """One thing to tell. The kinds are Apprise's, which picks a colour or an icon by them."""

    kind: Literal["failure", "success", "info"]
    title: str
    body: str


@dataclass(frozen=True, slots=True)
class Problem:
    """Something that is wrong now, with the words for it and for its end."""

    title: str
    body: str
    recovery_title: str
    rank: int = 0  # Of urgency. A problem that was told is told again if this falls.


TEST = Notice("info", "rtm10: test message", "rtm10 notify can reach you here.")


def alarm_problem(station: str, alarm: Alarm) -> Problem:
    code = _inert_name(alarm.code)
    return Problem(
        f"{station}: alarm {code}",
        f"{_inert(alarm.message)}\nWhat to do: {advice_for(alarm.code, alarm.message)}",
        f"{station}: alarm {code} has cleared",
        urgency_rank(alarm.code, alarm.message),
    )


def silence_problem(station: str, offline: bool) -> Problem:
    what = (
        "Its daemon has stopped, or has lost the broker."
        if offline
        else "No new status comes from it: its daemon hangs or is not running, or its link is down."
    )
    return Problem(
        f"{station}: {'offline' if offline else 'stale'}",
        f"{what}\nWhat to do: Check the station's power and network. There, run "
        "`systemctl status rtm10`. A daemon that has only lost the broker goes on observing.",
        f"{station}: online again",
    )


def broker_problem(address: str, why: str, stations: Sequence[str]) -> Problem:
    named = ", ".join(stations[:10]) + (" and others" if stations[10:] else "")
    return Problem(
        f"broker {address}: unreachable",
        f"Nothing is known of {named or 'any station'} until it is back. The reason: "
        f"{_inert(why)}\nWhat to do: {advice_for('broker_unreachable', '')}",
        f"broker {address}: reachable again",
    )


def problem_notice(problem: Problem, now_s: float, recovery_delay_s: float = 0) -> Notice:
    body = f"{problem.body}\nReported at {_minute(now_s)}."
    if recovery_delay_s:
        body += (
            " It keeps coming back, so its end will be reported only once it has stayed away "
            f"for {recovery_delay_s / 60:.0f} min."
        )
    return Notice("failure", problem.title, body)


def recovery_notice(problem: Problem, ended_s: float) -> Notice:
    return Notice("success", problem.recovery_title, f"The problem ended at {_minute(ended_s)}.")


def event_notice(station: str, event: Event) -> Notice:
    period = "" if event.period_min is None else f", with a period of {event.period_min:.0f} min"
    return Notice(
        "info",
        f"{station}: event {_inert_name(event.kind)}",
        f"It began at {_minute(event.start.timestamp())}. Its amplitude is "
        f"{event.amplitude_tecu:.1f} TECU{period}.",
    )


def digest(notices: Sequence[Notice], dropped: int) -> Notice:
    """Join notices into one message. `dropped` older ones will never be sent."""
    if len(notices) == 1 and not dropped:
        return notices[0]
    lead = next((notice for notice in notices if notice.kind == "failure"), notices[0])
    parts = [f"{notice.title}\n{notice.body}" for notice in notices]
    if dropped:
        parts.append(f"{dropped} older notices were dropped, since too many were waiting.")
    return Notice(lead.kind, f"{lead.title}, and {len(parts) - 1} more", "\n\n".join(parts))


def _inert(text: str) -> str:
    """Make one short line that holds no control character and no markup."""
    shown = "".join(char if char.isprintable() else " " for char in text[:_MOST_TEXT_CHARS])
    return " ".join(shown.translate(_LOOKALIKES).split()) + ("…" if text[_MOST_TEXT_CHARS:] else "")


def _inert_name(name: str) -> str:
    """Make a word that is fit for a title, which becomes a header of a mail or a request."""
    return re.sub(r"\W", "_", name[:_MOST_NAME_CHARS], flags=re.ASCII)


def _minute(time_s: float) -> str:
    return f"{to_datetime(time_s):%Y-%m-%d %H:%M} UTC"
