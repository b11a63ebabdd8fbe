"""Explains why a user may not open a device, and how to mend that."""

import grp
import os
import stat
from pathlib import Path

from rtm10_drivers.base import DeviceError
from rtm10_drivers.users import user_name

_USB_DEVICES = Path("/sys/bus/usb/devices")
_USB_NODES = Path("/dev/bus/usb")
_GROUP_MAY = stat.S_IRGRP | stat.S_IWGRP


class PortDenied(DeviceError):
    """This user may not open the port."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(f"{problem}; {remedy}")
        self.problem, self.remedy = problem, remedy


def denied(path: str | Path) -> PortDenied:
    """Explain a refusal to open this device file."""
    problem = f"no permission for {path}"
    try:
        node = Path(path).stat()
    except OSError:
        return PortDenied(problem, "check the folders above it, or for a network port the firewall")
    user, group = user_name(), _group_name(node.st_gid)
    if node.st_gid == 0 or node.st_mode & _GROUP_MAY != _GROUP_MAY:
        return PortDenied(
            f"{problem}, which no ordinary group may use",
            "give it to the group dialout by a udev rule (see installing.md), and plug it in again",
        )
    if node.st_gid not in (os.getegid(), *os.getgroups()):
        return PortDenied(
            f"{problem}: the user {user} is not in the group {group}",
            f"run `sudo usermod -aG {group} {user}`, then log in or start the service again",
        )
    return PortDenied(
        f"{problem}, though the user {user} is in its group {group}",
        "allow the device with DeviceAllow= in the service, or in the container",
    )


def usb_nodes(vendor: int, product: int) -> list[Path]:
    """List the device files of the USB devices of one model that are plugged in."""
    nodes = []
    for folder in sorted(_USB_DEVICES.glob("*")):
        try:
            ids = [int((folder / name).read_text(), 16) for name in ("idVendor", "idProduct")]
            bus, number = (int((folder / name).read_text()) for name in ("busnum", "devnum"))
        except (OSError, ValueError):  # An interface, or a device that has just gone.
            continue
        if ids == [vendor, product]:
            nodes.append(_USB_NODES / f"{bus:03}" / f"{number:03}")
    return nodes


def _group_name(gid: int) -> str:
    try:
        return grp.getgrgid(gid).gr_name
    except KeyError:
        return str(gid)
