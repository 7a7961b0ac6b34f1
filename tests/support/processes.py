"""What Linux says of a process, and waiting for it."""

import os
import signal
import time
from contextlib import contextmanager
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


@contextmanager
def frozen(pid):
    """Holds a process still, so that what `status` says of it stays true."""
    os.kill(pid, signal.SIGSTOP)
    try:
        assert comes_true(lambda: status(pid, "State") in "TZX", 30)
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def comes_true(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
