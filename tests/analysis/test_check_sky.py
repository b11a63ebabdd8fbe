"""`rtm10 check-sky`, its remedies, and its verdicts in the report and the daily job."""

import csv
import io
import re
import shlex
from dataclasses import replace
from functools import cache

import pytest

from rtm10.archive.sky_check_note import last_sky_mistakes
from rtm10.archive.store import Archive, Batch
from rtm10.cli import daily
from rtm10.config.model import Config
from rtm10.formats.recording import read_recording, write_recording
from rtm10.runtime.times import to_iso
from rtm10.station.log import Logged, maps_entry
from tests.support.commands import assert_refused, on_terminal
from tests.support.needs import shared
from tests.support.observed import as_stored, observe
from tests.support.runs import at, between, run
from tests.support.samples import saved, two_days
from tools.accuracy.checks import Variant
from tools.accuracy.map_cases import maps_of

SITE = "[site]\nlatitude_deg = 55.65\nlongitude_deg = {}\n"
SYNCHRO = {"zero_deg": 10.0, "direction": -1}


def findings(result):
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [row["check"] for row in rows] == ["signal", "direction", "tau", "time", "level"]
    wrong = {row["check"]: row["message"] for row in rows if row["verdict"] == "wrong"}
    assert result.returncode == bool(wrong), result.stderr
    return " ".join(row["verdict"] for row in rows), wrong


@cache
def first_light():
    return read_recording(shared("recordings/first-light.csv.gz"))


def first_light_maps():
    return [shared(f"ionex/run/jplg{day}0.00i.Z") for day in range(341, 345)]


@pytest.mark.parametrize(
    ("spoilt", "config", "verdicts", "words"),
    [
        ({}, "", "ok ok ok ok ok", ""),
        ({"sign": -1}, "", "ok ok ok ok wrong", "acquisition.signal_sign"),
        ({"zero_deg": -40}, "", "ok ok ok ok wrong", "synchro.zero_deg"),
        ({"ahead_h": 3}, "", "ok ok ok wrong unknown", "--timezone +03:00"),
        ({"direction": -1}, "", "ok wrong ok unknown unknown", "synchro.direction"),
        ({}, SITE.format(-43.625), "ok ok ok wrong unknown", "site.longitude_deg = 43.625"),
        ({}, "[instrument]\ntau_s = 8", "ok ok wrong ok unknown", "instrument.tau_s = 16"),
        ({}, "[instrument]\ntau_s = 21.6", "ok ok wrong ok unknown", "instrument.tau_s = 16"),
    ],
)
def test_the_mistakes_of_first_light_are_named(cli, tmp_path, spoilt, config, verdicts, words):
    write_recording(path := tmp_path / "a.csv", Variant("", **spoilt).stored(first_light()))
    options = "--config", saved(tmp_path / "a.toml", config)
    found, wrong = findings(cli("check-sky", path, *first_light_maps(), *options))
    assert found == verdicts
    assert words in "".join(wrong.values())


def test_a_dish_off_the_pole_is_named_with_or_without_maps(cli):
    for maps in ([], first_light_maps()):
        found, wrong = findings(cli("check-sky", shared("recordings/no-pole.csv.gz"), *maps))
        assert found == "wrong unknown ok unknown unknown"
        assert "not in the beam" in wrong["signal"]


@pytest.mark.parametrize("method", ["live", "smooth"])
def test_reversed_leads_leave_no_plain_row_beside_maps(cli, tmp_path, method):
    readings = Variant("", sign=-1).stored(first_light()[: 36 * 900])
    write_recording(path := tmp_path / "a.csv", readings)
    rows = cli("reduce", path, *first_light_maps(), "--method", method).rows
    assert sum(bool(row["tec_tecu"]) for row in rows) > 300
    assert {row["plain"] for row in rows} == {"0"}


def truth():
    return run(38, steady=False, noon_tecu=30.0, night_tecu=6.0)


def config_of(data_dir, **tables):
    tables = {"synchro": SYNCHRO, "instrument": {"kelvin_per_mv": 0.01}} | tables
    return Config.model_validate({"archive": {"data_dir": data_dir}, **tables})


def archive(data_dir, variant, **tables):
    """Store 36 h of a station with a mistake, and the maps in its log."""
    true = truth().readings
    readings, config = variant.stored(true[between(true, 0, 36)]), config_of(data_dir, **tables)
    stored = as_stored(readings)
    log = [
        Logged(id_, len(stored), maps_entry(at(36), maps, file="a", fingerprint=str(id_)))
        for id_, maps in enumerate(maps_of(truth().true_tec_tecu, true, 1), 2)
    ]
    known = {"station": config.station, "simulated": True, "setup": config.setup()}
    with Archive(data_dir, **known, time_s=0, settings=config.logged_settings()) as store:
        store.store(Batch(readings=stored, log=log))
    return data_dir


def amend_as_told(cli, message, now_h):
    command = message.partition("sudo rtm10 ")[2]
    assert '"$(date -u +%FT%TZ)"' in command
    result = cli(*shlex.split(command.replace("$(date -u +%FT%TZ)", to_iso(at(now_h)))))
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("spoilt", "tables", "setting"),
    [
        ({"zero_deg": 40}, {}, r"synchro.zero_deg=3[23]\d "),
        ({"direction": -1}, {}, "synchro.direction=1 "),
        ({"ahead_h": 3}, {}, "clock.offset_s=10800 "),
        ({}, {"instrument": {"tau_s": 8}}, r"instrument.tau_s=1[456]"),
    ],
)
def test_the_amend_command_of_a_message_mends_the_archive(cli, tmp_path, spoilt, tables, setting):
    folder = archive(tmp_path / "a b", Variant("", **spoilt), **tables)
    (message,) = findings(cli("check-sky", folder))[1].values()
    assert re.search(setting, message)
    amend_as_told(cli, message, 40)
    assert findings(cli("check-sky", folder))[0] == "ok ok ok ok ok"


def test_reversed_leads_are_noted_for_the_daemon_until_the_key_is_set(cli, tmp_path, capsys):
    def daily_check():
        daily._check_sky(config)
        assert "Checked the sky: signal" in capsys.readouterr().out
        return last_sky_mistakes(folder)

    config = config_of(folder := archive(tmp_path, Variant("", sign=-1)))
    assert re.match("The check `level` failed.* leads are probably", daily_check())
    message = findings(cli("check-sky", folder))[1]["level"]
    assert "Set acquisition.signal_sign = -1 and restart" in message
    past = findings(cli("check-sky", folder, "--from", to_iso(at(2)), "--to", to_iso(at(30))))
    assert re.search(r"--from 2009-11-11T17:00:\S+ --to 2009-11-12T2[01]:", past[1]["level"])

    later = truth().readings[between(truth().readings, 36.1, 37)]
    observe(folder, later, synchro=SYNCHRO, acquisition={"signal_sign": -1})
    assert daily_check() is None
    assert findings(cli("check-sky", folder))[0] == " ".join(["unknown"] * 5)
    amend_as_told(cli, message, 36.2)
    assert daily_check() is None
    assert findings(cli("check-sky", folder))[0] == "ok ok ok ok ok"


def test_a_clock_that_was_set_back_starts_the_checks_afresh(cli, tmp_path):
    folder = archive(tmp_path, Variant("", ahead_h=3))
    observe(folder, truth().readings[between(truth().readings, 36.1, 37)], synchro=SYNCHRO)
    result = cli("check-sky", folder)
    assert findings(result)[0] == " ".join(["unknown"] * 5)
    assert "checks are of 2009-11-13 03:0" in result.stderr


def test_the_report_of_a_few_hours_begins_with_the_verdicts_of_the_days_before(cli, tmp_path):
    folder = archive(tmp_path, Variant("", sign=-1))
    page = cli("report", folder, "--from", to_iso(at(35)), "--method", "paper3").stdout
    top = page[page.index("<h1>") : page.index('class="tiles"')]
    assert re.findall(r'<dd class="(\w+)"', top) == ["ok", "ok", "ok", "ok", "wrong"]
    assert "acquisition.signal_sign=-1" in top
    assert "distrust the figures" in top


def test_a_terminal_gets_a_table_with_the_command_in_one_piece(tmp_path):
    shown = on_terminal("rtm10", "check-sky", archive(tmp_path, Variant("", sign=-1)))
    lines = re.sub(r"\x1b\[[0-9;?]*\w", "", shown).splitlines()
    assert any(re.match("level +wrong +The position angle", line) for line in lines)
    assert re.fullmatch(r'  sudo rtm10 amend .* --why "The leads were reversed"', lines[-1])


def test_too_little_is_unknown_and_no_turn_is_refused(cli, night, night_file, tmp_path):
    path = tmp_path / "a.csv"
    assert cli("check-sky", night_file, "-o", path).returncode == 0
    assert path.read_text().startswith('check,verdict,message\nsignal,unknown,"It needs a whole')
    write_recording(path, night.readings[:20])
    assert_refused(cli("check-sky", path), "no full turn")
    still = replace(night.readings, angle_deg=0 * night.readings.angle_deg)
    write_recording(path, still)
    assert findings(cli("check-sky", path))[0] == " ".join(["unknown"] * 5)


def test_the_papers_site_is_named_where_it_is_assumed(cli, night_file, tmp_path):
    maps, table = two_days(tmp_path), tmp_path / "tec.csv"
    paper = "the paper's, Staraya Pustyn, at latitude 55.65° N"
    quick = night_file, "--method", "paper3"
    for command in (
        ("reduce", *quick, "-o", table),
        ("events", *quick),
        ("check-sky", night_file),
        ("compare", table, *maps),
        ("ionex", *maps),
    ):
        assert paper in cli(*command).stderr
    config = tmp_path / "a.toml"
    assert paper in cli("reduce", *quick, "--config", saved(config, "")).stderr
    assert "and the frequency 290 MHz" in cli("reduce", *quick).stderr
    partly = cli("reduce", *quick, "--config", saved(config, "[site]\nlatitude_deg = 50")).stderr
    assert "has no site.longitude_deg" in partly
    assert not cli("reduce", *quick, "--config", saved(config, SITE.format(43.625))).stderr
