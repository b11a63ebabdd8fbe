"""The dashboard process, from its first listening to a signal."""

import os
import socket

from aiohttp import web

from rtm10.config.model import MqttConfig
from rtm10.dashboard.hapi import DEFAULT_CONTACT
from rtm10.dashboard.network import Network
from rtm10.dashboard.subscriber import follow
from rtm10.dashboard.web import make_app
from rtm10.errors import UserError
from rtm10.mqtt.subscription import stop_signal, subscribed
from rtm10.mqtt.transport.connection import make_client
from rtm10.runtime.clock import SystemClock

SHUTDOWN_S = 1.0


async def serve(
    mqtt: MqttConfig, bind: str, http_port: int, contact: str = DEFAULT_CONTACT
) -> None:
    # A missing secret is a mistake to report now, not an outage to wait out.
    make_client(mqtt)
    stop = stop_signal()
    network = Network(SystemClock())
    runner = web.AppRunner(make_app(network, contact), access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    try:
        print(f"Dashboard: {await _listen(runner, bind, http_port)}", flush=True)
        async with subscribed(follow(mqtt, network), stop):
            await stop.wait()
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, bind: str, port: int) -> str:
    try:
        await web.TCPSite(runner, bind, port).start()
    except (socket.gaierror, UnicodeError):
        raise UserError(f"--bind: {bind!r} is not an address of this machine") from None
    except OSError as error:
        why = os.strerror(error.errno) if error.errno else str(error)
        raise UserError(
            f"cannot listen on {bind} port {port}: {why}; choose another --http-port or --bind"
        ) from None
    host, port = runner.addresses[0][:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
