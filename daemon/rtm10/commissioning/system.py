"""What `rtm10 setup` does to the machine itself: its units, its group and its udev rules."""

import grp
import os
import pwd
import subprocess
import sys
from pathlib import Path
from typing import Any

from rtm10.errors import UserError

USER = "rtm10"  # Also the name of its group, and of the daemon's unit.
MODEM_RULES = Path("/etc/udev/rules.d/70-rtm10-ports.rules")
MANUAL = Path("/usr/share/doc/rtm10/docs")  # Only the package installs it.


def check_installed() -> None:
    """Refuse unless root runs this, on a machine where the user and units are installed."""
    if os.geteuid():
        raise UserError("a station is set up by root: run `sudo rtm10 setup`")
    if not Path("/run/systemd/system").is_dir():
        raise UserError("systemd is not running; to make only a configuration, give --config FILE")
    known = any(user.pw_name == USER for user in pwd.getpwall())
    if not known or systemctl("show", "--value", "-p", "LoadState", USER) != "loaded":
        raise UserError("the user or the unit rtm10 is missing or masked; see installing.md")


def systemctl(*arguments: str) -> str:
    return _run("systemctl", *arguments)


def is_enabled(unit: str) -> bool:
    return systemctl("show", "--value", "-p", "UnitFileState", unit) == "enabled"


def is_running() -> bool:
    """Return whether the daemon's unit runs, or waits to restart."""
    return systemctl("show", "--value", "-p", "ActiveState", USER) not in ("inactive", "failed")


def run_rtm10(*arguments: str, as_daemon: bool) -> bool:
    """Run one of our commands on this terminal, and return whether it succeeded."""
    identity: dict[str, Any] = {}
    if as_daemon:
        user = pwd.getpwnam(USER)
        identity = {
            "user": user.pw_uid,
            "group": user.pw_gid,
            "extra_groups": os.getgrouplist(USER, user.pw_gid),
            "cwd": "/",
            "env": os.environ | {"HOME": user.pw_dir, "USER": USER, "LOGNAME": USER},
        }
    command = [sys.executable, "-P", "-m", "rtm10", *arguments]
    return subprocess.run(command, check=False, **identity).returncode == 0


def caller_outside_group() -> str | None:
    """Return the user who called sudo, unless they can already read the archive."""
    caller = os.environ.get("SUDO_USER", "root")
    return None if caller in ("root", USER, *grp.getgrnam(USER).gr_mem) else caller


def add_to_group(user: str) -> None:
    _run("/usr/sbin/usermod", "-aG", USER, user)


def _run(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise UserError(f"`{' '.join(command)}` failed: {done.stderr}")
    return done.stdout.strip()
