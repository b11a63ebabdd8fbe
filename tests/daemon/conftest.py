import asyncio

import pytest
import structlog

from tests.support.station import open_station


@pytest.fixture
async def station(request, tmp_path, broker):
    """Parametrise it indirectly with the keywords of `open_station`."""
    before = asyncio.all_tasks()
    async with open_station(tmp_path, broker, **getattr(request, "param", {})) as opened:
        yield opened
    await asyncio.sleep(0.01)
    assert asyncio.all_tasks() - before - {asyncio.current_task()} == set(), "a task leaked"


@pytest.fixture(autouse=True)
def logs_off_standard_output():
    """As in the daemon; in-process commands print their results there."""
    structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())
    yield
    structlog.reset_defaults()
