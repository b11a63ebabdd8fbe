import json
import re

from rtm10.science.records import HARMLESS_FLAGS
from tests.support.needs import ROOT


def test_the_page_takes_for_harmless_only_the_flags_of_a_plain_row():
    script = (ROOT / "daemon/rtm10/dashboard/static/words.js").read_text(encoding="utf-8")
    (listed,) = re.findall(r"const HARMLESS = new Set\((.*)\);", script)
    assert set(json.loads(listed)) == HARMLESS_FLAGS
