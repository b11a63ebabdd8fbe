import pytest
import structlog

from tests.dashboard.messages import Model


@pytest.fixture
def model():
    # Whatever configured the logs earlier in this process may have closed their stream.
    with structlog.testing.capture_logs():
        yield Model()
