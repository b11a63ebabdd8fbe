from contextlib import closing, contextmanager

import pytest

from tests.support.instruments import PATIENT_S, Script, Station, build, serving


@pytest.fixture
def station(tmp_path):
    """The simulated instruments alone, with no daemon."""
    with Station(tmp_path) as station:
        yield station


@pytest.fixture
def scripted(tmp_path):
    @contextmanager
    def connect(role, replies, **table):
        script, link = Script(dict(replies)), tmp_path / "port"
        visa = table["driver"] in ("scpi", "visa")
        where = {"resource": f"ASRL{link}::INSTR"} if visa else {"port": str(link)}
        table = {"timeout_s": PATIENT_S} | where | table
        with serving(script, link), closing(build(role, table)) as driver:
            yield script, driver

    return connect
