"""Keeps the memory of one second's frames for the next."""

import ctypes

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the most that it would choose by itself.
_THRESHOLDS = {-1: 64 * 2**20, -3: 32 * 2**20}


def reuse_large_buffers() -> None:
    """glibc hands freed megabytes back, and faulting them in again delays each frame by 5 ms."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, size in _THRESHOLDS.items():
            mallopt(option, size)
