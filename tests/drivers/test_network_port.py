import select
import socket
import struct

from rtm10_drivers.ports import PortSettings, close_port, open_port


def test_a_port_whose_peer_has_reset_is_really_closed():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = open_port(PortSettings(port=f"socket://127.0.0.1:{server.getsockname()[1]}"))
        with server.accept()[0] as peer:
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection = port._socket
    assert select.select([connection], [], [], 60)[0]
    close_port(port)
    assert connection.fileno() == -1
