"""Waiting for a condition, since a fixed sleep is either slow or flaky."""

import time


def wait_for(condition, timeout=60, every=0.05):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still {value!r} after {timeout} s")
        time.sleep(every)
    return value
