"""The Unix sockets of `ctl --local`, which need no broker and no `mqtt.allow_commands`.

One is the file `control` in the data directory. The other is named after the motor, in Linux's
abstract namespace: only one program can hold it, and that program is the motor's owner. It needs
no disk, and is found even if `data_dir` has been edited. Both obey only root and their own user.

A request is one line: a command's name, a space, and its JSON.
"""

import asyncio
import contextlib
import errno
import hashlib
import json
import os
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rtm10.acquisition.rig import OTHER_OWNER
from rtm10.acquisition.stops import NOT_CONFIRMED
from rtm10.errors import UserError
from rtm10.mqtt.commands import MAX_COMMAND_BYTES, Reply

SOCKET_NAME = "control"
CHECK_EVERY_WALL_S = 1.0
_REQUEST_WALL_S = 5.0
_NOT_PERMITTED = "only root and the daemon's user may; try sudo"

Answerer = Callable[[str, bytes], Awaitable[Reply | None]]


class NoDaemon(UserError):
    """No program listens on either socket."""


class _Peer(NamedTuple):
    pid: int
    uid: int
    gid: int


class Addresses(NamedTuple):
    """Where a station's sockets are. None is a socket that it does not have."""

    data_dir: Path | None
    motor: str | None


def motor_address(feed_table: Mapping[str, Any] | None) -> str | None:
    """Return the name of the motor's socket, from the table [feed]. None if it drives no motor."""
    if not feed_table or feed_table.get("driver") == "free-running":
        return None
    # Of a site's own driver we cannot tell which keys name the motor.
    keys = ["port", "device_number"] if feed_table.get("driver") == "tic" else sorted(feed_table)
    identity = ascii([feed_table.get(key) for key in keys])
    return f"\0rtm10-motor-{hashlib.sha256(identity.encode()).hexdigest()[:32]}"


class ControlServer:
    """Listens on a station's sockets. It claims the motor at once, if no other program owns it."""

    def __init__(self, addresses: Addresses) -> None:
        self._motor_address = addresses.motor
        self._path = addresses.data_dir and addresses.data_dir / SOCKET_NAME
        self._motor_socket: socket.socket | None = None
        self._file_socket: socket.socket | None = None
        self._file_status: os.stat_result | None = None
        self._servers: dict[socket.socket, asyncio.Server] = {}
        self._requests: set[asyncio.Task[Any] | None] = set()
        self._claim_motor()

    def owns_motor(self) -> bool:
        return not self._motor_address or self._motor_socket is not None

    def close(self) -> None:
        """Give up the motor, and remove the socket's file."""
        if self._path and self._has_file():
            with contextlib.suppress(OSError):
                self._path.unlink()
        for listener in filter(None, (self._motor_socket, self._file_socket)):
            listener.close()

    @contextlib.asynccontextmanager
    async def serving(
        self, answer: Answerer, report: Callable[[str | None], None] = lambda _: None
    ) -> AsyncIterator[None]:
        """Answer requests during the block. `report` is told why a socket is missing, or None.

        The caller must hold the data directory's lock, if it has given one.
        """

        async def keep_listening() -> None:
            while True:
                await asyncio.sleep(CHECK_EVERY_WALL_S)
                report(await self._listen(answer))

        report(await self._listen(answer))
        async with asyncio.TaskGroup() as tasks:
            listening = tasks.create_task(keep_listening(), name="control socket")
            try:
                yield
            finally:
                listening.cancel()
                for server in self._servers.values():
                    server.close()
        if requests := [request for request in self._requests if request]:
            await asyncio.wait(requests, timeout=_REQUEST_WALL_S)  # Let them send their replies.

    async def _listen(self, answer: Answerer) -> str | None:
        """Open and serve any socket that is missing. Return why one still is."""
        self._claim_motor()
        failure = None if self.owns_motor() else OTHER_OWNER
        if self._path and not await asyncio.to_thread(self._has_file):
            if self._file_socket:
                self._servers.pop(self._file_socket).close()
                self._file_socket.close()
                self._file_socket = None
            try:
                self._file_socket = _listen_at(self._path)
                self._file_status = self._path.stat()
            except OSError as error:
                failure = f"{self._path}: {error.strerror}"
        for listener in filter(None, (self._motor_socket, self._file_socket)):
            if listener not in self._servers:
                self._servers[listener] = await asyncio.start_server(
                    lambda reader, writer: self._serve(reader, writer, answer),
                    sock=listener.dup(),  # So that the motor stays ours after the server closes.
                    limit=2 * MAX_COMMAND_BYTES,
                )
        return failure

    def _claim_motor(self) -> None:
        if self._motor_address and not self._motor_socket:
            with contextlib.suppress(OSError):
                self._motor_socket = socket.create_server(
                    self._motor_address, family=socket.AF_UNIX
                )

    def _has_file(self) -> bool:
        """Return whether the file in the data directory is still our socket."""
        try:
            return bool(
                self._path
                and self._file_status
                and os.path.samestat(self._path.stat(), self._file_status)
            )
        except OSError:
            return False

    async def _serve(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, answer: Answerer
    ) -> None:
        request = asyncio.current_task()
        self._requests.add(request)
        try:
            with contextlib.closing(writer), contextlib.suppress(OSError, ValueError):
                async with asyncio.timeout(_REQUEST_WALL_S):
                    name, _, payload = (await reader.readline()).partition(b" ")
                # An abstract socket has no file mode to keep others out.
                if _peer(writer.get_extra_info("socket")).uid in (0, os.geteuid()):
                    reply = await answer(name.decode(), payload)
                else:
                    reply = Reply(
                        simulated=False, id=None, command="", ok=False, error=_NOT_PERMITTED
                    )
                if reply:
                    writer.write(reply.model_dump_json().encode())
                    await writer.drain()
        finally:
            self._requests.discard(request)


def send_locally(
    addresses: Addresses, name: str, arguments: dict[str, Any], timeout_s: float
) -> dict[str, Any]:
    """Send a command, and return its reply's result. A refusal, or silence, is a UserError.

    A stop goes to every program that listens, since a daemon may be waiting for `rtm10 zero`.
    """
    request = json.dumps({"id": os.urandom(16).hex(), **arguments})
    try:
        with contextlib.ExitStack() as opened:
            links = _connect(addresses, timeout_s, opened)[: None if name == "stop" else 1]
            for link in links:
                link.sendall(f"{name} {request}\n".encode())
            replies = [_read_reply(link) for link in links]
    except PermissionError:
        raise UserError(f"{name}: {_NOT_PERMITTED}") from None
    except (OSError, ValueError):
        what = f"stop: {NOT_CONFIRMED}" if name == "stop" else name
        raise UserError(f"{what}: no reply from the daemon in {addresses.data_dir}") from None
    if not replies:
        raise NoDaemon(f"{name}: no daemon is running in {addresses.data_dir}")
    if errors := [str(reply.error) for reply in replies if not reply.ok]:
        raise UserError(f"{name}: {'; '.join(errors)}")
    return replies[0].result or {}


def _connect(
    addresses: Addresses, timeout_s: float, opened: contextlib.ExitStack
) -> list[socket.socket]:
    """Return one connection to each program that listens. Raises OSError."""
    by_pid: dict[int, socket.socket] = {}
    failure: OSError | None = None
    places: list[Path | str | None] = [addresses.data_dir, addresses.motor]
    for place in filter(None, places):
        try:
            link = opened.enter_context(socket.socket(socket.AF_UNIX))
            link.settimeout(timeout_s)
            if isinstance(place, Path):
                place = opened.enter_context(_short(place / SOCKET_NAME))
            link.connect(place)
            by_pid.setdefault(_peer(link).pid, link)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            pass
        except OSError as error:  # A failing disk must not hide the motor's socket.
            failure = error
    if failure and not by_pid:
        raise failure
    return list(by_pid.values())


def _read_reply(link: socket.socket) -> Reply:
    with link.makefile("rb") as stream:
        return Reply.model_validate_json(stream.read())


def _listen_at(path: Path) -> socket.socket:
    """Listen on a new socket file, in the place of a dead one. Raises OSError."""
    with contextlib.ExitStack() as undo, _short(path) as address:
        with socket.socket(socket.AF_UNIX) as trial:
            trial.setblocking(False)
            if not trial.connect_ex(address):
                raise OSError(errno.EADDRINUSE, "another daemon listens there")
        listener = undo.enter_context(socket.socket(socket.AF_UNIX))
        path.unlink(missing_ok=True)
        listener.bind(address)
        path.chmod(0o600)  # Before it listens.
        listener.listen()
        undo.pop_all()
    return listener


def _peer(link: socket.socket) -> _Peer:
    credentials = struct.Struct("iII")
    data = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size)
    return _Peer(*credentials.unpack(data))


@contextlib.contextmanager
def _short(path: Path) -> Iterator[str]:
    """Yield a short name for a socket, through its open folder: an address holds only 107 bytes."""
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
