import pytest
import structlog

from rtm10.dashboard import client as station_client
from tests.support.messages import Model
from tests.support.needs import program


@pytest.fixture
def model():
    # Whatever configured the logs earlier in this process may have closed their stream.
    with structlog.testing.capture_logs():
        yield Model()


@pytest.fixture
def unpaced(monkeypatch):
    monkeypatch.setattr(station_client, "PAGE_EVERY_S", 0.0)
    monkeypatch.setattr(station_client, "LONGEST_PAUSE_S", 0.0)


@pytest.fixture(scope="module")
def browser():
    """One for a whole file. Playwright's event loop must end before any async test begins."""
    from playwright.sync_api import sync_playwright

    chromium = program("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=quiet) as launched,
    ):
        yield launched
