"""Warns when the date is beyond IGRF, the model of the Earth's field."""

import asyncio

import structlog

from rtm10.runtime.clock import Clock
from rtm10.science.faraday import igrf_warning
from rtm10.science.setup import Setup

log = structlog.get_logger()

POLL_EVERY_S = 600.0  # In wall time; the clock may step, so the date cannot be waited for.


async def watch_field_model(setup: Setup, clock: Clock) -> None:
    """Warn at the start if the date is past IGRF's years, and otherwise when it passes them."""
    warned = None
    while True:
        warning = igrf_warning(setup, clock.utc_s())
        if warning and not warned:
            log.warning(warning)
        warned = warning
        await asyncio.sleep(POLL_EVERY_S)
