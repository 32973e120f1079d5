"""Run as a script, this ends a stack's processes if the program that started them dies.

It reads `+PID` and `-PID` lines. The pipe closes when the parent is gone, however that happened.
"""

import os
import signal
import sys
import time

_GRACE_SECONDS = 5


def signal_group(group: int, number: int) -> bool:
    """False if no process is left in the group."""
    try:
        os.killpg(group, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def guard() -> None:
    groups: set[int] = set()
    for line in sys.stdin:
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    deadline, number = time.monotonic() + _GRACE_SECONDS, int(signal.SIGTERM)
    while (groups := {group for group in groups if signal_group(group, number)}) and (
        time.monotonic() < deadline
    ):
        number = 0
        time.sleep(0.05)
    for group in groups:
        signal_group(group, signal.SIGKILL)


if __name__ == "__main__":
    guard()
