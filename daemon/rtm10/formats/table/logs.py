"""Cutting a file into runs of rows, each with the header that it stands under."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from rtm10.formats.table import labview
from rtm10.formats.table.header import LINES_BELOW, HeaderFinder
from rtm10.formats.table.layout import Layout
from rtm10.formats.table.schema import TableError

MAX_LINES_ABOVE_HEADER = 1000
_KEPT_BYTES = 8192  # Rows held back, against which a log's last line is judged.


@dataclass(frozen=True, slots=True)
class Run:
    layout: Layout
    first_line: int
    text: bytes
    ends_log: bool


def runs(blocks: Iterable[bytes], finder: HeaderFinder) -> Iterator[Run]:
    layout: Layout | None = None
    pending, first_line = b"", 1  # The lines that are in no run yet, and the number of the first.
    next_line = 1
    for block, following in pairwise(chain(blocks, [b""])):
        lines_before_any = 0 if layout else MAX_LINES_ABOVE_HEADER + 1 - next_line
        suspects = finder.suspects(block, lines_before_any)
        start = max(0, first_line - next_line)  # A header's rows of units can reach into a block.
        lines = block.split(b"\n") if suspects or start else []
        for index in suspects:
            if layout is None and index >= lines_before_any:
                break
            if index < start or not (line := lines[index]):
                continue
            # A row that the header is stuck to stays in, to be counted as dropped.
            end = index + line[:1].isdigit()
            rows, segment = None, labview.SegmentHeader()
            if labview.is_column_line(line):
                rows, segment = labview.take_header(_joined(pending, lines[start:end]), line)
            context = line, segment.unit_rows, _below(lines, index, following)
            try:
                found = finder.repeated(*context, layout) if layout else finder.first(*context)
            except TableError as error:
                raise type(error)(f"line {next_line + index}: {error}") from None
            if found:
                rows = _joined(pending, lines[start:end]) if rows is None else rows
                if layout and rows:
                    yield Run(layout, first_line, rows, ends_log=True)
                layout = replace(found, start=segment.start(layout.start if layout else None))
                pending, start = b"", index + found.header_lines
                first_line = next_line + start
        next_line += count_lines(block)
        pending += b"\n".join(lines[start:]) if start else block
        if layout is None:
            if next_line > MAX_LINES_ABOVE_HEADER:
                break
        elif cut := pending.rfind(b"\n", 0, max(0, len(pending) - _KEPT_BYTES)) + 1:
            yield Run(layout, first_line, pending[:cut], ends_log=False)
            pending = pending[cut:]
            first_line = next_line - pending.count(b"\n")
    if layout is None:
        above = pending.split(b"\n", 100)[:100]
        raise finder.no_header_error([line[:2000] for line in above])
    yield Run(layout, first_line, pending, ends_log=True)


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))  # Faster than count.


def _joined(pending: bytes, lines: list[bytes]) -> bytes:
    return pending + b"\n".join([*lines, b""])


def _below(lines: list[bytes], index: int, following: bytes) -> list[bytes]:
    """Return the lines after one of a block's, from the following block too."""
    below = lines[index + 1 : min(index + 1 + LINES_BELOW, len(lines) - 1)]
    if len(below) < LINES_BELOW:
        below += following.split(b"\n", LINES_BELOW)[:LINES_BELOW]
    return below[:LINES_BELOW]
