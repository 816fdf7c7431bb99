"""Keeping a long-lived process at the size that it needs."""

import ctypes

_LIBC = ctypes.CDLL(None)


def release_memory() -> None:
    """glibc keeps freed blocks that lie between live ones, so each iteration's large temporaries would add up."""
    if trim := getattr(_LIBC, "malloc_trim", None):
        trim(0)
