"""The embedded broker, as a process: `python -m rtm10_sim.demo.broker PORT`. For demos only."""

import asyncio
import logging
import sys
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.connect import ConnectPayload

_MQTT_311 = 4
_read_payload = ConnectPayload.from_stream


async def _read_only_311(reader: Any, fixed_header: Any, header: Any) -> ConnectPayload:
    """Let amqtt refuse MQTT 5 at once. It would misread that CONNECT, and wait for more."""
    if header.proto_level == _MQTT_311:
        return await _read_payload(reader, fixed_header, header)
    header.will_flag = False
    return ConnectPayload(client_id="mqtt5")


async def serve(port: int) -> None:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    print("listening", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable(logging.ERROR)  # It logs every client's departure as an error.
    ConnectPayload.from_stream = _read_only_311
    asyncio.run(serve(int(sys.argv[1])))
