"""Sends through Apprise. A URL holds secrets, so no part of one leaves this module."""

import hashlib
import logging
import re
from collections.abc import Iterable
from pathlib import Path

import apprise

from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding
from rtm10.notifier.notices import Notice

TIMEOUT_S = 40.0
_MAX_FILE_BYTES = 1 << 16
_FORMS = "see Messages in docs/alarms.md"


class Undelivered(Exception):
    """A destination did not take a message. The text is safe to log."""


class PartlyDelivered(Undelivered):
    """Some of a URL's recipients, or some pieces of a long message, were served."""


class Destination:
    """One Apprise URL. `place` says where it was given, and names it in logs and errors."""

    def __init__(self, url: str, place: str) -> None:
        _silence_libraries()
        # Without these, a service would fetch Apprise's logo from its home page.
        asset = apprise.AppriseAsset(app_id="rtm10", image_url_mask="", image_url_logo="")
        try:
            service = apprise.Apprise.instantiate(url, asset)
        except Exception:  # Any service's parser may raise, with the URL in its words.
            service = None
        if service is None:
            raise UserError(f"{place} is not a URL that Apprise can use; {_FORMS}")
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            # A message that is too long would be refused at every try, and block all others.
            service.overflow_mode = apprise.OverflowMode.SPLIT
        self.name = f"{place} ({service.service_name})"
        self.key = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:16]
        self._apprise = apprise.Apprise(service, asset)

    def send(self, notice: Notice) -> None:
        """Send it, blocking for up to `TIMEOUT_S`. Raises Undelivered."""
        with self._apprise.notify(
            notice.body,
            notice.title,
            notice.kind,
            body_format=apprise.NotifyFormat.TEXT,  # So it is escaped for HTML and Markdown.
            timeout=TIMEOUT_S,
            log_level=logging.INFO,
        ) as result:
            if result:
                return
            said = [entry.message for entry in result.logs()]
            if any(line.startswith("Sent ") for line in said):
                raise PartlyDelivered("a recipient, or a piece of the message, was refused")
            raise Undelivered("it did not answer" if result.timeout_count else _reason(said))


def load_destinations(urls: Iterable[str], path: Path | None) -> list[Destination]:
    """Return the destinations of the options and of a file, each once."""
    found = [Destination(url, f"--to number {number}") for number, url in enumerate(urls, 1)]
    if path:
        lines = [line.strip() for line in read_lines(path)]
        found += [
            Destination(line, f"line {number} of {path}")
            for number, line in enumerate(lines, 1)
            if line and not line.startswith("#")
        ]
    if not found:
        raise UserError(f"{path} holds no URL" if path else "give --to URL, or --to-file FILE")
    return list({destination.key: destination for destination in found}.values())


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file of URLs, in whatever encoding an editor saved it."""
    with path.open("rb") as file:
        raw = file.read(_MAX_FILE_BYTES + 1)
    if len(raw) > _MAX_FILE_BYTES:
        raise UserError(f"{path} is too large for a list of URLs")
    try:
        return raw.decode(marked_encoding(raw) or "utf-8").splitlines()
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8") from None


def _reason(lines: list[str]) -> str:
    """Put Apprise's complaint in our own words, since its own can quote a token."""
    said = " ".join(lines)
    if status := re.search(r"\berror=([1-5]\d\d)\b", said):
        return f"it answered with HTTP status {status[1]}"
    if "connection error" in said.lower():
        return "the connection or the login failed"
    return "it refused the message"


def _silence_libraries() -> None:
    """Keep their logs, which quote URLs, out of ours. `send` still reads Apprise's."""
    logging.getLogger("apprise").setLevel(logging.INFO)
    for name in ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib"):
        logger = logging.getLogger(name)
        logger.propagate = False
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())  # Or Python would print its warnings.
