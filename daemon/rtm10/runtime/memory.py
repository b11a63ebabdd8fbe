"""Keeps the daemon's resident memory near what it uses. Without glibc, these do nothing."""

import ctypes

_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8  # From malloc.h.


def share_one_heap() -> None:
    """Make all later threads allocate from the main heap.

    glibc would give each a heap of its own, whose top `give_back_free_memory` does not trim. The
    tracker's fits run on any thread of a pool, and would leave several MB in each.
    """
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def give_back_free_memory() -> None:
    """Return the heap's free pages to the system."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)
