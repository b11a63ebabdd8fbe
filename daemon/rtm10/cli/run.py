"""`rtm10 run`."""

import asyncio
import os
import signal
import sys
from pathlib import Path

import click
import structlog

from rtm10.cli.helpers.options import log_level_option, station_config_option
from rtm10.config.devices import load_station
from rtm10.errors import UserError
from rtm10.runtime.logs import configure_logs
from rtm10.runtime.memory import share_one_heap
from rtm10.service import Service

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@click.command()
@station_config_option
@log_level_option
def command(config_path: Path, log_level: str) -> None:
    """Run the daemon until SIGTERM or Ctrl-C, which stop the feed.

    \b
    Example:
      rtm10 run --config /etc/rtm10/rtm10.toml
    """
    share_one_heap()
    config, drivers = load_station(config_path)
    configure_logs(log_level)
    # A driver's thread must get its turn promptly, or its time stamps are late.
    sys.setswitchinterval(0.0005)
    asyncio.run(_run(Service(config, drivers, config.clock.build())))


async def _run(service: Service) -> None:
    loop = asyncio.get_running_loop()

    def stop() -> None:
        if service.shutdown_requested.is_set():
            os._exit(1)  # A second signal: at once. The motor has its own time-out.
        service.shutdown_requested.set()

    for number in _SIGNALS:
        loop.add_signal_handler(number, stop)
    try:
        await service.run()
    except UserError:
        raise
    except Exception:
        structlog.get_logger().exception("the daemon failed")
        os._exit(1)  # A normal exit would wait for a thread that may be hung.
