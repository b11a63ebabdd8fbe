"""Telling systemd that the daemon is ready and alive: sd_notify's one-datagram protocol."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable


def sd_notify(*lines: str) -> None:
    """Send these lines to systemd, if it runs us. This never blocks."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
        sock.setblocking(False)
        abstract = address.startswith("@")
        sock.sendto("\n".join(lines).encode(), "\0" + address[1:] if abstract else address)


async def ping_systemd_watchdog(making_progress: Callable[[], bool]) -> None:
    watchdog_s = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
    while watchdog_s:
        if making_progress():
            sd_notify("WATCHDOG=1")
        await asyncio.sleep(min(watchdog_s / 3, 10))
