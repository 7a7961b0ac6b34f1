"""What Linux says of a process, and waiting for it."""

import time
from pathlib import Path


def status(pid, field):
    text = Path(f"/proc/{pid}/status").read_text()
    return text.partition(f"\n{field}:")[2].split()[0]


def has_ended(pid):
    """By its state: a live process, too, has an empty command line while it is in exec."""
    try:
        return status(pid, "State") in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return True


def comes_true(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
