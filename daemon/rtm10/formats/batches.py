"""Dealing spooled readings into batches by time, so that a long log is sorted a batch at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from rtm10.formats import spool
from rtm10.formats.spooled_readings import SpooledReadings
from rtm10.science.records import Floats, Readings

Rows = NDArray[np.intp]  # Counted through all the chunks.

_BATCH_CHUNKS = 4  # Shuffled rows are all read again for each batch, so batches must be few.
_STRETCH_S = 1e12  # More than any two times differ by.


def batches(
    chunks: Sequence[SpooledReadings], steps: Sequence[int] | Rows = ()
) -> Iterator[tuple[Rows, Readings]]:
    """Yield all readings with their rows, a span of time after another, each in the rows' order.

    A new stretch begins at each row in `steps`, and comes after all times of the stretch before.
    Readings of the same stretch and time are in the same batch.
    """
    starts = [0, *accumulate(map(len, chunks))]

    def keys_s(index: int) -> Floats:
        stretch = np.searchsorted(steps, np.arange(starts[index], starts[index + 1]), "right")
        return stretch * _STRETCH_S + chunks[index].time_s()

    # Evenly spaced samples of each sorted chunk give batches of like size, whatever the order.
    stride = math.isqrt(spool.CHUNK_ROWS)
    samples_s, spans_s = [], []
    for index in range(len(chunks)):
        sorted_s = np.sort(keys_s(index))
        samples_s.append(sorted_s[::stride].copy())
        spans_s.append((sorted_s[0], sorted_s[-1]))
    edges_s = np.unique(np.sort(np.concatenate(samples_s))[:: _BATCH_CHUNKS * stride])

    for from_s, to_s in pairwise([*edges_s, math.inf]):
        rows, parts = [], []
        for index, (first_s, last_s) in enumerate(spans_s):
            if first_s < to_s and last_s >= from_s:
                key_s = keys_s(index)
                if (inside := np.flatnonzero((key_s >= from_s) & (key_s < to_s))).size:
                    rows.append(starts[index] + inside)
                    parts.append(chunks[index].load()[inside])
        yield np.concatenate(rows), Readings.join(parts)
