import pytest

from tests.support.brokers import Central, make_secrets


@pytest.fixture(scope="session")
def secrets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")
    make_secrets(folder)
    return folder


@pytest.fixture
def central(secrets, tmp_path):
    with Central(secrets, tmp_path / "central") as broker:
        yield broker
