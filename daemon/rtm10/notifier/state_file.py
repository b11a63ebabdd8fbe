"""What the notifier keeps on disk, so that a restart repeats nothing and loses nothing."""

import contextlib
import fcntl
import os
import re
from collections.abc import Iterator
from pathlib import Path

import structlog
from pydantic import BaseModel, ValidationError

from rtm10.errors import UserError
from rtm10.formats.output import replacing
from rtm10.notifier.incidents import Incident
from rtm10.notifier.outbox import PendingNotices

log = structlog.get_logger()


class StationState(BaseModel):
    incidents: dict[str, Incident] = {}
    event_ids: list[str] = []  # The latest that were told.


class State(BaseModel):
    broker: Incident = Incident()
    # Every station that was heard, so that one which never returns after a power cut is missed.
    stations: dict[str, StationState] = {}
    waiting: dict[str, PendingNotices] = {}  # By each destination's key.


class StateFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._saved: str | None = None
        self._failing = False
        self.state = State()
        try:
            self.state = State.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            pass
        except ValidationError:
            log.warning("the state is damaged, so open problems are told again", path=str(path))

    def save(self) -> None:
        """Store any change. A full disk must not keep a message back: it may be about that disk."""
        text = self.state.model_dump_json()
        if text == self._saved:
            return
        try:
            with replacing(self._path) as partial:
                partial.touch(0o600)
                partial.write_text(text, "utf-8")
        except (UserError, OSError) as error:
            if not self._failing:
                log.warning("the state cannot be stored", why=str(error))
            self._failing = True
        else:
            self._saved, self._failing = text, False


@contextlib.contextmanager
def open_state(folder: Path | None, broker: str, station: str | None) -> Iterator[StateFile]:
    """Open the state for this broker and station, which only one process may use at a time."""
    if folder is None:
        folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "rtm10"
    name = re.sub(r"[^\w.-]", "_", "-".join(filter(None, ["notify", broker[:100], station])))
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{name}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"another `rtm10 notify` keeps its state for {broker} in {folder}; add your URL "
                "to that one, or give another --state-dir"
            ) from None
        yield StateFile(folder / f"{name}.json")
