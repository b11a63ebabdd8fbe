"""Memory that a thread has freed."""

import subprocess
import sys

FITS_ON_THREE_THREADS = """
import threading
import numpy as np
import psutil
from rtm10.runtime import memory

def fit():
    np.ones(2_000_000)  # Once glibc has freed so large a block, it keeps smaller ones on a heap.
    np.ones(1_000_000)
    everyone.wait()

memory.share_one_heap()
everyone, before = threading.Barrier(3), psutil.Process().memory_info().rss
threads = [threading.Thread(target=fit) for _ in range(3)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
memory.give_back_free_memory()
print((psutil.Process().memory_info().rss - before) / 1e6)
"""


def kept_mb(program):
    return float(subprocess.check_output([sys.executable, "-c", program]))


def test_it_goes_back_to_the_system_whichever_thread_held_it():
    assert kept_mb(FITS_ON_THREE_THREADS) < 2
