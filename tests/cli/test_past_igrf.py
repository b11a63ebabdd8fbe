"""Each offline command that uses K says when its dates are past IGRF's last year."""

from datetime import timedelta

import pytest

from tests.support.samples import DAY, ionex, rows, saved, table

LATER = DAY.replace(year=2031)


@pytest.mark.parametrize("command", ["reduce", "report", "compare", "ionex"])
def test_it_says_so_unless_k_is_given(cli, tmp_path, command):
    maps = saved(tmp_path / "maps.i", ionex(day=LATER))
    readings = saved(tmp_path / "readings.csv", table(rows(start=LATER)))
    lines = (f"{LATER + timedelta(minutes=10 * n):%Y-%m-%dT%H:%MZ},10\n" for n in range(60))
    tec = saved(tmp_path / "tec.csv", "time,tec_tecu\n" + "".join(lines))
    args = [command, *{"compare": [tec, maps], "ionex": [maps]}.get(command, [readings])]
    result = cli(*args, "-o", tmp_path / "a")
    assert (result.returncode, result.stderr.count("IGRF runs from")) == (0, 1)
    config = saved(tmp_path / "c.toml", "[sky]\nk_tecu_per_deg = 0.18\n")
    result = cli(*args, "-o", tmp_path / "b", "--config", config)
    assert (result.returncode, result.stderr.count("IGRF")) == (0, 0)
