"""The embedded broker, as a process: `python -m rtm10_sim.demo.broker PORT`. For demos only."""

import asyncio
import logging
import sys

from amqtt.broker import Broker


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
    asyncio.run(serve(int(sys.argv[1])))
