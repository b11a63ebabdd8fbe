import pytest
import structlog

from rtm10.dashboard import queries
from tests.dashboard.messages import Model
from tests.support.needs import program


@pytest.fixture
def model():
    # Whatever configured the logs earlier in this process may have closed their stream.
    with structlog.testing.capture_logs():
        yield Model()


@pytest.fixture
def unpaced(monkeypatch):
    monkeypatch.setattr(queries, "PAGE_EVERY_S", 0.0)
    monkeypatch.setattr(queries, "LONGEST_REST_S", 0.0)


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
