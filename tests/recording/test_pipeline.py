"""The pipeline's use of memory."""

from rtm10.config.model import Config
from rtm10.recording import pipeline
from rtm10.recording.resume import open_archive
from tests.support.observed import taken
from tests.support.runs import at, run


def test_freed_memory_goes_back_after_each_turn_and_no_oftener(tmp_path, monkeypatch):
    trims = []
    monkeypatch.setattr(pipeline, "give_back_free_memory", lambda: trims.append(True))
    config = Config.model_validate({"archive": {"data_dir": tmp_path}})
    with open_archive(config, at(0), simulated=True) as archive:
        line, turns = pipeline.Pipeline(archive, config.logged_settings(), at(0)), 0
        for item in taken(run(0.5).readings):
            turns += len(line.add([item]).results)
            assert len(trims) == turns
    assert turns == 6
