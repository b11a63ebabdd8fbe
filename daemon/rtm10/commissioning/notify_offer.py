"""The step of `rtm10 setup` that asks where `rtm10 notify` should send its messages."""

from pathlib import Path

import click

from rtm10.commissioning.questions import say
from rtm10.errors import UserError
from rtm10.formats.output import replacing
from rtm10.notifier.destinations import Destination, Undelivered, read_lines
from rtm10.notifier.notices import TEST

URLS_FILE = "notify-urls"  # Beside the configuration.


def offer_notify(path: Path, default: bool) -> bool:
    """Return whether messages are wanted. If so, the file at `path` holds their URL."""
    question = "Send you a message when the station has an alarm or is offline?"
    if not click.confirm(question, default, err=True):
        return False
    say(
        "Give an Apprise URL, such as mailtos://USER:PASSWORD@DOMAIN, ntfys://HOST/TOPIC or "
        "tgram://BOT_TOKEN/CHAT_ID. It is not shown as you type, and gets a test message."
    )
    on_enter = f"keeps what {path} holds" if path.exists() else "goes on without messages"
    while url := _ask_url(on_enter):
        if _is_usable(url):
            _add_url(path, url)
            break
    return path.exists()


def _ask_url(on_enter: str) -> str:
    question = f"The URL (Enter {on_enter})"
    url: str = click.prompt(question, "", hide_input=True, show_default=False, err=True)
    return url.strip()


def _is_usable(url: str) -> bool:
    try:
        Destination(url, "That").send(TEST)
    except UserError as error:
        say(f"{error}.")
        return False
    except Undelivered as error:
        say(f"The test message was not delivered: {error}.")
        return click.confirm("Use that URL all the same?", err=True)
    return click.confirm("A test message was sent. Has it arrived?", True, err=True)


def _add_url(path: Path, url: str) -> None:
    keep = path.exists() and click.confirm("Keep the present URLs too?", True, err=True)
    lines = [*(read_lines(path) if keep else []), url]
    with replacing(path) as partial:
        partial.touch(0o600)
        partial.write_text("".join(f"{line}\n" for line in lines), "utf-8")
    path.chmod(0o600)
