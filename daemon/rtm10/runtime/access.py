"""Why a user may not read a file or write in a folder, and how to mend that."""

import grp
import os
import stat
from contextlib import suppress
from pathlib import Path

from rtm10_drivers.users import user_name


def why_unreadable(path: Path) -> str | None:
    """Explain what keeps this user out of a file or folder; None if nothing does."""
    path = path.absolute()
    for part in [*reversed(path.parents), path]:
        try:
            status = part.stat()
        except OSError:
            return None
        wanted = (os.X_OK if stat.S_ISDIR(status.st_mode) else 0) | (os.R_OK if part == path else 0)
        if not os.access(part, wanted):
            return f"no permission to read {part}; {_remedy(status, wanted)}"
    return None


def why_unwritable(folder: Path) -> str | None:
    """Explain why this user cannot make a file in a folder; None if they can."""
    if os.access(folder, os.W_OK | os.X_OK):
        return None
    if reason := why_unreadable(folder):
        return reason
    if not folder.is_dir():
        return f"{folder}: no such folder"
    if os.statvfs(folder).f_flag & os.ST_RDONLY:
        return f"{folder} is on a read-only file system"
    user = user_name()
    return f"the user {user} may not write in {folder}; use sudo, or give {user} a folder"


def _remedy(status: os.stat_result, wanted: int) -> str:
    with suppress(KeyError):
        if status.st_gid and status.st_mode >> 3 & wanted == wanted:
            group, user = grp.getgrgid(status.st_gid), user_name()
            if user in group.gr_mem:
                return f"log in again, so that your place in the group {group.gr_name} counts"
            return (
                f"join its group with `sudo usermod -aG {group.gr_name} {user}`, and log in again"
            )
    return "use sudo"
