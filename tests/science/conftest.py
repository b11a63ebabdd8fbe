from functools import cache

import pytest

from tests.support.needs import shared
from tests.support.once import made_once
from tools.accuracy import cases
from tools.accuracy.tracks import track
from tools.accuracy.trials import Trial


@pytest.fixture(scope="session")
def trials(tmp_path_factory):
    """The shared recordings that match, by these methods. Each is reduced once in a run."""
    read = cache(cases.Recorded.case)

    def tracked(source, method):
        name = f"{source.name} by {method}"
        return made_once(tmp_path_factory, name, lambda _: track(read(source), method))

    def of(patterns, methods):
        return [
            Trial(source.name, {method: tracked(source, method) for method in methods})
            for pattern in patterns.split()
            for source in cases.recordings(pattern, shared("recordings"))
        ]

    return of
