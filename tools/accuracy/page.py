"""Markdown tables, and their places in a page."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

_VERDICTS = {True: "yes", False: "**no**", None: ""}


class Row(Protocol):
    @property
    def cells(self) -> dict[str, str]:
        """The text under each heading."""

    @property
    def met(self) -> bool | None:
        """Whether the limits are kept; None if there are none."""


def table(rows: Sequence[Row]) -> str:
    headings = [*rows[0].cells, "Met"]
    lines = [[*row.cells.values(), _VERDICTS[row.met]] for row in rows]
    head, *body = (f"| {' | '.join(cells)} |\n" for cells in (headings, *lines))
    return head + "|---" * len(headings) + "|\n" + re.sub(r"\bnan\b%?", "-", "".join(body))


def rewrite(page: Path, marker: str, text: str) -> None:
    """Replace what stands between `<!-- marker -->` and `<!-- end -->`, if the page has them."""
    between = re.compile(rf"(?<=<!-- {marker} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    new, count = between.subn(lambda _: text, page.read_text("utf-8"), count=1)
    if count:
        page.write_text(new, "utf-8")
