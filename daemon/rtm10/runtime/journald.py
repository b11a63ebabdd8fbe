"""The prefix by which systemd's journal knows a line's priority."""

import os

_SYSLOG_LEVELS = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def priority_prefix(level: str) -> str:
    """Return the prefix for standard error: empty unless that is the journal, which removes it."""
    try:
        stream = os.fstat(2)
    except OSError:
        return ""
    # A child with its own standard error inherits the variable too.
    if os.environ.get("JOURNAL_STREAM") != f"{stream.st_dev}:{stream.st_ino}":
        return ""
    return f"<{_SYSLOG_LEVELS.get(level, 3)}>"
