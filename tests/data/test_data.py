"""The public functions of `rtm10.data`."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import xarray

from rtm10.archive.store import Archive, Batch
from rtm10.data import is_plain, load_dataframe, load_dataset, load_events
from rtm10.errors import UserError
from rtm10.science.events import Event, EventKind
from rtm10.science.setup import Setup
from tests.support.amended import at
from tests.support.samples import NIGHT_START_S, saved, true_maps

pytestmark = pytest.mark.filterwarnings("ignore:.*(is simulated|are applied|changed at)")


@pytest.mark.parametrize(
    ("method", "command"),
    [
        (None, "reduce"),
        ("published", "export tec --data-dir"),
        ("final", "export final --data-dir"),
    ],
)
def test_a_dataframe_holds_what_the_command_writes(method, command, cli, archive):
    text = cli(*command.split(), archive, "--from", at(1), "--to", at(12)).stdout
    expected = pd.read_csv(io.StringIO(text), index_col="time", parse_dates=True)
    found = load_dataframe(str(archive), method=method, start=at(1), end=pd.Timestamp(at(12)))
    assert list(found.index) == list(expected.index) and list(found) == list(expected)
    assert list(found["flags"]) == list(expected["flags"].fillna(""))
    numbers = found.select_dtypes(["number", "bool"]).astype(float)
    assert len(numbers.columns) == 17
    np.testing.assert_allclose(numbers, expected[list(numbers)], atol=1e-4)
    assert 0 < found["plain"].sum() < len(found)
    assert list(is_plain(found)) == list(is_plain(expected)) == list(found["plain"])


def test_a_dataset_is_the_netcdf_file(cli, night, night_file, tmp_path):
    config = saved(tmp_path / "c.toml", "[sky]\nchi_eq_deg = 173.0\n[citation]\nlicense = 'CC0'")
    maps = true_maps(tmp_path, night, (0, 1))
    cli("reduce", night_file, *maps, "--config", config, "-o", tmp_path / "x.nc")
    found = load_dataset([night_file], maps=maps, config=config)
    with xarray.open_dataset(tmp_path / "x.nc") as written:
        xarray.testing.assert_equal(found, written)
        differing = {key for key, value in written.attrs.items() if found.attrs[key] != value}
        assert differing <= {"history", "date_created"}
        assert list(is_plain(written)) == list(written.plain == 1)
    assert found.license == "CC0" and np.isfinite(found.tec_gps_tecu).any()
    found.to_netcdf(tmp_path / "again.nc")
    again = load_dataset(tmp_path / "again.nc")
    xarray.testing.assert_equal(again, found)
    assert again.chi_eq_deg == 173


def test_the_published_events_are_the_last_message_of_each(tmp_path):
    wave = NIGHT_START_S, EventKind.WAVE
    messages = [Event(wave[0], end_s, wave[1], 0.5, 30.0) for end_s in (None, wave[0] + 3600)]
    messages.append(Event(wave[0] + 7200, None, EventKind.STORM, -4.0))
    with Archive(tmp_path, station="s", simulated=False, setup=Setup(), time_s=0) as store:
        store.store(Batch(events=list(enumerate(messages, 1))))
    events = load_events(tmp_path, method="published")
    assert list(events["kind"]) == ["wave", "storm"]
    assert events["end"][0] == pd.Timestamp(at(1)) and events["end"][1] is pd.NaT
    assert load_dataframe(tmp_path, method="published").empty
    with pytest.raises(UserError, match="no final series"):
        load_events(tmp_path, method="final")


def test_a_quiet_night_has_no_events(archive):
    events = load_events(archive, method="final")
    assert events.empty and list(events) == ["start", "end", "kind", "amplitude_tecu", "period_min"]


def test_an_unknown_flag_is_not_plain_and_a_column_of_no_flags_is():
    table = pd.DataFrame({"tec_tecu": [5, 5, None], "flags": ["no_previous", "haunted", None]})
    assert list(is_plain(table)) == [True, False, False]
    assert list(is_plain(table.assign(flags=np.nan))) == [True, True, False]


def test_mistakes(archive, night_file, monkeypatch):
    for words, source, options in (
        ("no method", archive, {"method": "best"}),
        ("not a time", archive, {"start": "March"}),
        ("earlier", archive, {"start": at(2), "end": at(1)}),
        ("from one archive", night_file, {"method": "final"}),
        ("takes no maps", archive, {"method": "published", "maps": night_file}),
        ("No such file", night_file.with_name("none"), {}),
        ("give an archive", [], {}),
    ):
        with pytest.raises(UserError, match=words):
            load_dataframe(source, **options)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(UserError, match="extra `xarray`"):
        load_dataset(archive)
