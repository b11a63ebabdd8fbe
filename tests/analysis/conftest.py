import shutil

import pytest

from tests.support.observed import observe
from tests.support.once import made_once
from tests.support.runs import run


@pytest.fixture(scope="session")
def truth():
    return run(8 * 24, steady=False, interval_s=23.0, night_tecu=6.0, noon_tecu=22.0)


@pytest.fixture(scope="session")
def _week(truth, tmp_path_factory):
    return made_once(tmp_path_factory, "week", lambda folder: observe(folder, truth.readings))


@pytest.fixture
def week(_week, tmp_path):
    """The data directory of eight days with no gap."""
    return shutil.copytree(_week, tmp_path / "data")


@pytest.fixture
def short_fits(monkeypatch):
    """So that eight days are several fits."""
    for name, days in (("FIT_DAYS", 3), ("_SHARING_DAYS", 1), ("_DAYS_BEFORE", 1)):
        monkeypatch.setattr(f"rtm10.science.fit_spans.{name}", days)
