import csv
import gzip
from datetime import timedelta

import ncompress
import pytest

from tests.support.commands import assert_refused
from tests.support.needs import shared
from tests.support.samples import DAY, ionex, saved, two_days

MAP = ionex()


def tec(result):
    return {row["time"][8:16]: float(row["tec_tecu"] or "nan") for row in result.rows}


def test_real_maps_give_the_expected_values(cli):
    with shared("ionex/expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    for name in {row["file"] for row in expected}:
        wanted = [row for row in expected if row["file"] == name]
        found = cli("ionex", shared(f"ionex/{name}")).rows
        assert [row["time"] for row in found] == [row["time"] for row in wanted]
        for ours, theirs in zip(found, wanted, strict=True):
            assert float(ours["tec_tecu"]) == pytest.approx(float(theirs["tec_tecu"]), abs=0.01)
            # Their Faraday constant is rounded to 2.62e-6.
            rm = float(theirs["rm_rad_m2"]) * 2.631 / 2.62
            assert float(ours["rm_rad_m2"]) == pytest.approx(rm, rel=0.001)


def test_real_days_with_maps_at_odd_hours_join_over_midnight(cli):
    found = tec(cli("ionex", shared("ionex/jplg3320.00i.Z"), shared("ionex/jplg3310.00i.Z")))
    assert len(found) == 47
    assert 17 < found["27T00:00"] < 20


def test_real_cells_that_touch(cli, tmp_path):
    path = shared("ionex/jammed-fields.14i.gz")
    assert_refused(cli("ionex", path), "outside the map")
    config = "[site]\nlatitude_deg = 10.0\nlongitude_deg = -175.0\n"
    result = cli("ionex", path, "--config", saved(tmp_path / "c.toml", config))
    # The pierce point is at 22.933° N, between cells of 101.67 at 22.5° and 87.68 at 25°.
    assert tec(result)["13T02:00"] == pytest.approx(101.67 - 13.99 * 0.433 / 2.5, abs=0.01)


@pytest.mark.parametrize(
    "content",
    [
        MAP,
        gzip.compress(MAP.encode()),
        ncompress.compress(MAP.encode()),
        MAP.replace("\n", "\r\n").encode("utf-8-sig"),
        MAP.encode("utf-16"),
        MAP[: MAP.index("END OF FILE") - 60],
        MAP.replace("    12     0     0     0 ", "    11    24     0     0 "),
        MAP.replace("    11     2     0     0   ", "    11     1    59 60.00   "),
        ionex(exponent=-3),
        ionex(latitudes=(55.0, 62.5, 2.5), longitudes=(0.0, 345.0, 15.0)),
        ionex(longitudes=(180.0, -180.0, -15.0)),
    ],
    ids=range(11),
)
def test_forms_known_by_content(content, cli, tmp_path):
    found = tec(cli("ionex", saved(tmp_path / "map.Z", content)))
    assert list(found.values()) == [10.0] * 25


def test_bilinear_in_space_and_turned_with_the_sun(cli, tmp_path):
    def by_local_time(hour, latitude, longitude):
        return latitude - 50 + (longitude + 15 * hour) / 100

    path = saved(tmp_path / "m", ionex(by_local_time, exponent=-3, hours=(0, 2, 4)))
    found = tec(cli("ionex", path, "--step", 30))
    assert found["11T00:30"] == pytest.approx(by_local_time(0.5, 58.074, 43.625), abs=0.002)
    peak = ionex(lambda hour, _, longitude: 20.0 * (longitude + 15 * hour == 60), hours=(0, 2))
    assert tec(cli("ionex", saved(path, peak)))["11T01:00"] == pytest.approx(20 * 13.625 / 15, 1e-3)


def test_a_regional_map_is_not_turned_off_its_edge(cli, tmp_path):
    path = saved(tmp_path / "m", ionex(lambda hour, *_: hour, longitudes=(40.0, 50.0, 5.0)))
    assert list(tec(cli("ionex", path)).values()) == list(range(25))


def test_an_exponent_among_the_maps_holds_from_there(cli, tmp_path):
    epoch = f"{'  2009    11    11     4     0     0':60}EPOCH OF CURRENT MAP\n"
    text = MAP.replace(epoch, f"{epoch}{'     0':60}EXPONENT\n")
    found = tec(cli("ionex", saved(tmp_path / "m", text)))
    assert (found["11T02:00"], found["11T04:00"], found["11T08:00"]) == (10, 100, 100)


def test_no_value_is_an_empty_cell_and_negative_cells_stay(cli, tmp_path):
    path = saved(tmp_path / "m", ionex(lambda hour, *_: None if hour == 4 else -0.5))
    result = cli("ionex", path)
    assert [row["tec_tecu"] for row in result.rows[2:7]] == ["-0.500", "", "", "", "-0.500"]
    assert result.rows[4]["rm_rad_m2"] == ""
    assert "3 row(s) are empty" in result.stderr


def test_consecutive_days_share_one_midnight(cli, tmp_path):
    first, second = two_days(tmp_path)
    saved(second, ionex(lambda *_: 12.0, DAY + timedelta(days=1)))
    result = cli("ionex", second, first, first)
    assert [float(row["tec_tecu"]) for row in result.rows] == [10.0] * 24 + [12.0] * 25
    assert result.notices == []


def test_a_missing_day_is_not_interpolated(cli, tmp_path):
    third = saved(tmp_path / "3", ionex(day=DAY + timedelta(days=2)))
    result = cli("ionex", saved(tmp_path / "1", MAP), third)
    assert len(result.rows) == 50 and "12T12:00" not in tec(result)
    assert "gap" in result.stderr


def test_centres_are_never_mixed_in_silence(cli, tmp_path):
    ours = two_days(tmp_path, hours=range(1, 24, 2))
    theirs = two_days(tmp_path, "OTHER", 14.0, hours=range(1, 24, 2))
    assert_refused(cli("ionex", ours[0], theirs[0]), "TEST", "OTHER", "same time")
    result = cli("ionex", ours[0], theirs[1])
    assert set(tec(result).values()) == {10.0, 14.0}
    assert "different products" in result.stderr


REFUSED = {
    "cut among the maps": (MAP[: len(MAP) // 2], "cut off"),
    "cut after a map": (MAP[: MAP.index("END OF TEC MAP") + 15], "1 maps of 13"),
    "cut among the RMS maps": (MAP.replace("END OF FILE", "START OF RMS MAP\n   12"), "cut off"),
    "cut in the header": (MAP[:200], "cut off"),
    "cut gzip": (gzip.compress(MAP.encode())[:-20], "cut off"),
    "cut compress": (ncompress.compress(MAP.encode())[:-200], "cut off"),
    "web page": ("<!DOCTYPE html><title>Login</title>", "web page"),
    "a table": ("time,tec\n", "not an IONEX"),
    "a lost cell": (MAP.replace("  100\n", "\n"), "bad row"),
    "two files in one": (MAP + MAP, "26 maps"),
    "too far south": (ionex(latitudes=(50.0, 40.0, -5.0)), "outside the map"),
    "too far west": (ionex(longitudes=(0.0, 30.0, 5.0)), "outside the map"),
    "three dimensions": (MAP.replace(f"{2:6}{'':54}MAP DIM", f"{3:6}{'':54}MAP DIM"), "two-dim"),
    "packed too well": (ncompress.compress(MAP.encode() + b"\n" * (9 << 20)), "limit"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case, cli, tmp_path):
    content, words = REFUSED[case]
    assert_refused(cli("ionex", saved(tmp_path / "map.10i", content)), "map.10i", words)
