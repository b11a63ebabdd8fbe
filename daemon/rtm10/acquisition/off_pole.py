"""Whether the dish may be off the pole for a calibration. It must outlast the process."""

import contextlib
import os
from pathlib import Path

FILE_NAME = "off-pole"


def is_off_pole(data_dir: Path) -> bool:
    return (data_dir / FILE_NAME).exists()


def note_off_pole(data_dir: Path) -> None:
    """Raises OSError."""
    with (data_dir / FILE_NAME).open("w") as file:
        os.fsync(file.fileno())


def note_on_pole(data_dir: Path) -> None:
    with contextlib.suppress(OSError):  # A note left behind only asks for one more `start`.
        (data_dir / FILE_NAME).unlink()
