"""Copies each alarm's advice into the last column of docs/alarms.md: `make docs`."""

import re
from pathlib import Path

from rtm10.station.alarms import AlarmCode, advice_for, urgency_rank

PAGE = Path(__file__).parents[1] / "docs" / "alarms.md"
_TABLE = re.compile(r"(?<=\| What to do \|\n\|---\|---\|---\|\n)(\|.*\n)+")


def advised(row):
    """Return a row's rank, and the row with today's advice. Its first cell names the alarm."""
    name, meaning, _ = (cell.strip() for cell in row.strip("|").split("|"))
    code = AlarmCode(name.split("`")[1])
    cells = [name, meaning, advice_for(code, name)]
    return urgency_rank(code, name), f"| {' | '.join(cells)} |\n"


def render():
    page = PAGE.read_text(encoding="utf-8")
    table = _TABLE.search(page)
    rows = "".join(row for _, row in sorted(map(advised, table[0].splitlines())))
    return page[: table.start()] + rows + page[table.end() :]


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
