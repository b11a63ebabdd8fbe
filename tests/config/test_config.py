import re
import tomllib

import pytest
from click.testing import CliRunner

from rtm10.cli import check_config
from rtm10.config.devices import load_station
from rtm10.config.load import ConfigError, load_config
from rtm10.science.setup import Setup
from tests.support.commands import assert_refused, rtm10
from tests.support.needs import ROOT
from tools import config_reference

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

EXAMPLE = (ROOT / "systemd" / "rtm10.toml").read_text(encoding="utf-8")


def check(tmp_path, text):
    (path := tmp_path / "c.toml").write_text(text, encoding="utf-8")
    return CliRunner().invoke(check_config.command, [str(path)])


def test_the_example_is_good_with_no_hardware_and_so_are_its_commented_keys(tmp_path):
    assert check(tmp_path, EXAMPLE).exit_code == 0
    assert load_config(tmp_path / "c.toml").setup() == Setup()
    uncommented = re.sub(r"^# (\w+ = )", r"\1", EXAMPLE, flags=re.MULTILINE)
    assert "retention_days" in tomllib.loads(uncommented)["archive"]
    assert check(tmp_path, uncommented).exit_code == 0


def test_every_mistake_is_listed_with_its_key(tmp_path):
    text = EXAMPLE
    for old, new in {
        "latitude_deg = 55.65": "latitude_deg = -30",
        "tau_s = 16": "tau = 16",
        "period_s = 282": 'period_s = "282"',
        "gear_ratio = 100": "gear_raito = 100",
        'driver = "scpi"': 'driver = "nowhere:Meter"',
        "port = 1883": 'port = 1883\npassword = "hunter2"\nlongitude_deg = 3',
        "[clock]": "[clok]",
    }.items():
        text = text.replace(old, new)
    result = check(tmp_path, text)
    assert result.exit_code == 2
    for expected in (
        "site.latitude_deg: should be greater than 0",
        "instrument.tau: unknown key; did you mean tau_s?",
        "instrument.period_s: should be a valid number",
        "feed.gear_raito: unknown key; did you mean gear_ratio?",
        "feed.gear_ratio: required",
        "voltmeter.driver: cannot load nowhere:Meter",
        "mqtt.password: unknown key; did you mean password_file?",
        "mqtt.longitude_deg: unknown key; did you mean site.longitude_deg?",
        "clok: unknown key; did you mean clock?",
    ):
        assert expected in result.stderr
    assert "hunter2" not in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_as_windows_saves_it(tmp_path, encoding, line_end):
    (path := tmp_path / "c.toml").write_bytes(EXAMPLE.replace("\n", line_end).encode(encoding))
    assert load_config(path) == load_config(ROOT / "systemd" / "rtm10.toml")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("# Пустынь".encode("cp1251"), "line 1 is not UTF-8"),
        (b"[site", "not valid TOML"),
        (b" " * (2 << 20), "1 MiB"),
        (b"site = 3", "site: should be a table"),
        (b"[instrument]\ntau_s = nan", "instrument.tau_s"),
        (b"[clock]\nspeed = 5", "need start"),
        (b"[mqtt]\nca_file = 'ca.pem'", "need tls"),
        (b"station = 'a/#'", "station"),
        (b"", "feed: the table [feed] is required"),
        (b"[feed]\ndriver = 'pathlib:Path'", "not a subclass"),
        (b"[feed]\ndriver = 'rtm10_drivers.base:Feed'", "lacks close"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_a_clear_error(tmp_path, content, words):
    (path := tmp_path / "c.toml").write_bytes(content)
    with pytest.raises(ConfigError, match=re.escape(words)):
        load_station(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[site]\nlatitude_deg\u00a0= 55",
            "line 2, column 13); the line holds the character no-break",
        ),
        ("[site]\nlatitude_deg = 55\u202f", "narrow no-break space"),
        ("station = \u201cnorth\u201d", "left double quotation mark"),
        ("[site]\nlongitude_deg = \u22123", "minus sign"),
        ('["at line 99"]\n' * 2, "twice (at line 2,"),
        ("[site]\nlatitude_deg = 55,65", "decimals with a point"),
        ("station = 'north\u00a0'", "station: holds the character no-break space"),
        ("[site]\nlatitude_deg = '55.65'", "latitude_deg: should be a valid number; in quotes"),
        ("[mqtt]\ntls = 'true'", "tls: should be a valid boolean; in quotes"),
        ("[synchro]\ndriver = 'modbus'\ndirection = '-1'", "1 or -1; in quotes"),
        ("[maps]\nurl_templates = ['http://a/{ddd} ftp://a/{ddd}']", "https://, not ftp://"),
        ("[maps]\nurl_templates = ['http://a', 'http://a/{doy}']", "2: {doy} is an unknown field"),
        ("[maps]\nurl_templates = ['https://ann:hunter2@a/{ddd}']", "a login"),
        ("[maps]\nurl_templates = 'http://a'", "url_templates: should be a valid list"),
        ("[archive]\ndata_dir = '~typo/data'", "archive.data_dir: the name after ~ is no user's"),
        ('[maps]\nfolder = "a\\u0000"', "maps.folder: a path cannot hold a zero byte"),
        ("[mqtt]\nport = " + "9" * 5000, "thousands of digits"),
        ("[daily]\nkeep_backups = 0x" + "f" * 5000, "daily.keep_backups: larger than an integer"),
        ("\n" + "a." * 20_000 + "a = 1", "line 2: a key has over 32 parts"),
        ("[" + "'a' . " * 8000 + "a]", "line 1: a key has over 32 parts"),
        ("a" * 40_000 + " = 1", "unknown key"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_a_slip_of_typing_or_pasting_is_named(tmp_path, text, words):
    result = check(tmp_path, text)
    assert result.exit_code == 2 and words in result.stderr
    assert len(result.stderr) < 2000 and "hunter2" not in result.stderr


def test_a_bad_map_template_fails_the_check_but_does_not_keep_the_daemon_down(tmp_path):
    text = EXAMPLE.replace("[maps]", "") + "\n[maps]\nurl_templates = ['ftp://a/{ddd}']\n"
    assert check(tmp_path, text).exit_code == 2
    assert load_station(tmp_path / "c.toml")[0].maps.url_templates == ["ftp://a/{ddd}"]
    assert check(tmp_path, text.replace("ftp://a", "https://a/{wwww}")).exit_code == 0


def test_relative_paths_follow_the_file(tmp_path):
    (path := tmp_path / "c.toml").write_text("[archive]\ndata_dir = 'data'")
    assert load_config(path).archive.data_dir == tmp_path / "data"


def test_run_refuses_a_missing_file_in_one_line(tmp_path):
    assert_refused(rtm10("run", "--config", tmp_path / "none.toml"), "none.toml", "No such file")


def test_the_reference_is_up_to_date():
    assert config_reference.PAGE.read_text(encoding="utf-8") == config_reference.render()
    assert "None" not in config_reference.render()
