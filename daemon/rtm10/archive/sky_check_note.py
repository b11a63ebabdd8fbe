"""The note by which the daily job tells the daemon what its check of the sky found wrong."""

from pathlib import Path

from rtm10.archive.state_files import LAST_SKY_CHECK, overwrite_line

_SIZE = 1024


def note_sky_check(data_dir: Path, mistakes: str) -> None:
    """Store the mistakes' description, which is empty if there are none. Raises OSError."""
    overwrite_line(data_dir / LAST_SKY_CHECK, mistakes.encode(), _SIZE)


def last_sky_mistakes(data_dir: Path) -> str | None:
    """Return None if the last check found nothing wrong, or none has been made."""
    try:
        with (data_dir / LAST_SKY_CHECK).open("rb") as file:
            return file.read(_SIZE).decode(errors="ignore").strip() or None
    except FileNotFoundError:
        return None
