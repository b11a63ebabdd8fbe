"""What a port asks of the instrument behind it."""

from typing import NamedTuple, Protocol

from rtm10_sim.faults import Device


class Reply(NamedTuple):
    device: Device
    data: bytes


class Face(Protocol):
    def answer(self, received: bytearray) -> list[Reply]:
        """Takes the whole requests out of `received`, and leaves an unfinished one there."""


def take_lines(received: bytearray) -> list[str]:
    """Ended by LF or CR. Byte 03 throws away what came before it on its line."""
    *lines, rest = received.replace(b"\r", b"\n").split(b"\n")
    received[:] = rest[-4096:]
    texts = (line.rpartition(b"\x03")[2].decode("latin-1").strip() for line in lines)
    return [text for text in texts if text]
