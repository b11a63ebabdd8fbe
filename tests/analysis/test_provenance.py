"""A netCDF file says what made it, and follows its conventions."""

import json
import shutil
import warnings

import pytest
import xarray

from rtm10.analysis.amending import add_amendment
from rtm10.formats.netcdf import dataset_class
from tests.support.amended import WHY, amend, at
from tests.support.commands import assert_refused
from tests.support.samples import saved, two_days

CITATION = """
[citation]
creator_name = "Е. Иванова"
creator_email = "ivanova@example.org"
creator_url = "https://example.org"
institution = "An observatory"
license = "CC-BY-4.0"
doi = "https://doi.org/10.5281/zenodo.123"
[mqtt]
username = "private-name"
"""


@pytest.fixture
def written(cli, tmp_path):
    """Run a command, and return the attributes of its file `x.nc`."""

    def run(*arguments):
        result = cli(*arguments, "-o", tmp_path / "x.nc")
        assert result.returncode == 0, result.stderr
        with dataset_class()(tmp_path / "x.nc") as file:
            return {name: file.getncattr(name) for name in file.ncattrs()}

    return run


def ids(attributes, name="amendments"):
    return [one["id"] for one in json.loads(attributes[name])]


def test_a_recording_has_its_settings_inputs_and_citation(written, night_file, tmp_path):
    config = saved(tmp_path / "c.toml", f"[instrument]\ntau_s = 20.0\n{CITATION}")
    options = "--method", "paper3", "--config", config, "--tec-hint", 8, "--timezone", "+03:00"
    found = written("reduce", night_file, *two_days(tmp_path), *options)
    expected = {"tau_s": 20, "chi_eq_deg": 172, "t_bp_k": 0.83, "frequency_mhz": 290}
    expected |= {"method": "paper3", "tec_hint_tecu": 8, "creator_name": "Е. Иванова"}
    expected |= {"input_files": "night.csv", "input_maps": "TEST0.i\nTEST1.i"}
    expected |= {"license": "CC-BY-4.0", "doi": "10.5281/zenodo.123", "geospatial_lat_min": 55.65}
    assert {key: found[key] for key in expected} == expected
    assert "zero_deg" not in found and "k_tecu_per_deg" in found["unset_settings"].split()
    assert found["igrf_k_tecu_per_deg"] == pytest.approx(0.183, abs=0.001)
    assert "reduce night.csv TEST0.i TEST1.i" in found["history"]
    assert "--timezone UTC+03:00" in found["history"] and "--config c.toml" in found["history"]
    assert found["time_coverage_start"].startswith("2009-11-11T15:02")
    assert str(tmp_path.parent) not in str(found) and "private-name" not in str(found)


@pytest.mark.parametrize("command", ["reduce", "final"])
def test_applied_amendments_and_changes_have_their_times(command, written, archive):
    arguments = ["reduce"] if command == "reduce" else ["export", "final", "--data-dir"]
    found = written(*arguments, archive)
    first = found["time_coverage_start"]
    assert sorted(found["changed_settings"].split()) == ["noise_k", "zero_deg"]
    assert found["zero_deg_history"] == f"0 from {first}; 10 from {at(2)}; 0 from {at(4)}"
    assert found["noise_k_history"] == f"0.05 from {first}; 0.06 from {at(9)}"
    assert (found["noise_k"], found["chi_eq_deg"], found["signal_sign"]) == (0.06, 171, 1)
    assert (ids(found), ids(found, "amendments_not_applied")) == ([3, 4, 5], [])
    assert json.loads(found["amendments"])[1]["why"] == WHY
    assert found["method"] == "smooth" and "987654" not in str(found)
    assert str(archive.parent) not in str(found)
    part = written(*arguments, archive, "--from", at(2.5), "--to", at(3.5))
    assert (part["zero_deg"], part["noise_k"], ids(part)) == (10, 0.05, [3])
    assert "changed_settings" not in part


@pytest.mark.parametrize(
    "arguments", ["reduce --method live", "export tec --data-dir", "export readings --data-dir"]
)
def test_what_was_published_claims_no_amendment(arguments, written, archive):
    found = written(*arguments.split(), archive, "--from", at(2.5), "--to", at(3.5))
    assert (found["zero_deg"], ids(found), ids(found, "amendments_not_applied")) == (0, [], [3])


def test_the_final_series_claims_only_what_it_has_seen(written, archive, tmp_path):
    copy = shutil.copytree(archive, tmp_path / "copy")
    later = amend(copy, 0, 14, {"tau_s": 20.0})
    add_amendment(copy, {"undo": 3, "why": ""})
    found = written("export", "final", "--data-dir", copy)
    assert (found["tau_s"], ids(found)) == (16, [3, 4, 5])
    assert ids(found, "amendments_not_applied") == [later]
    assert "3 have since been withdrawn" in found["comment"]


def test_rows_on_a_corrected_clock_have_the_settings_of_their_readings(written, archive, tmp_path):
    copy = shutil.copytree(archive, tmp_path / "copy")
    amend(copy, 0, 15, {"clock.offset_s": -7200.0})
    found = written("reduce", copy, "--method", "paper3", "--from", at(4.5), "--to", at(5.5))
    assert (found["clock_offset_s"], found["zero_deg"]) == (-7200, 10)


def test_a_wrong_doi_is_refused(cli, archive, tmp_path):
    config = saved(tmp_path / "c.toml", "[citation]\ndoi = 'zenodo.123'")
    result = cli(
        "export", "tec", "--data-dir", archive, "--config", config, "-o", tmp_path / "x.nc"
    )
    assert_refused(result, "citation.doi", "10.5281")


def test_a_file_with_no_rows_has_no_coverage(written, archive, tmp_path):
    found = written("export", "tec", "--data-dir", archive, "--from", "2020-01-01")
    assert "time_coverage_start" not in found and found["noise_k"] == 0.06
    with xarray.open_dataset(tmp_path / "x.nc") as data:
        assert data.sizes["time"] == 0


def findings(path, convention):
    """Return what IOOS compliance-checker finds, by priority: 3 is an error, 2 a warning."""
    with warnings.catch_warnings():  # Of its own imports.
        warnings.simplefilter("ignore")
        from compliance_checker.suite import CheckSuite

        suite = CheckSuite()
        suite.load_all_available_checkers()
        with dataset_class()(path) as file:
            results, crashes = suite.run_all(file, [convention])[convention]
    assert results and not crashes
    return [(r.weight, r.name, r.msgs) for r in results if r.value[0] != r.value[1]]


@pytest.mark.parametrize("table", ["reduce", "ionex", "tec", "final", "readings", "calibrations"])
def test_the_compliance_checker_finds_no_fault(table, written, archive, night_file, tmp_path):
    arguments = {
        "reduce": ["reduce", night_file, "--method", "paper3"],
        "ionex": ["ionex", *two_days(tmp_path)],
    }.get(table, ["export", table, "--data-dir", archive])
    written(*arguments, "--config", saved(tmp_path / "c.toml", CITATION))
    assert findings(tmp_path / "x.nc", "cf:1.11") == []
    if table == "final":
        # CF has no standard name for TEC, nor for Stokes parameters.
        errors = [found for found in findings(tmp_path / "x.nc", "acdd:1.3") if found[0] == 3]
        assert {message for *_, messages in errors for message in messages} == {"standard_name"}
