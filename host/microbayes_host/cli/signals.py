"""What Ctrl-C and a CI job's SIGTERM do to a command that holds a board."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

_TIDYING_SECONDS = 5


class Terminated(KeyboardInterrupt):
    """SIGTERM, tidied up after as Ctrl-C is."""


@contextmanager
def on_stop_request(react: Callable[[int], object]) -> Iterator[None]:
    """Call `react` with the signal's number, in place of its usual effect."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    earlier = [signal.signal(number, lambda caught, _: react(caught)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)


def time_to_tidy() -> AbstractContextManager[None]:
    """Interrupt at the first signal, and ignore a quick second, which would cut the tidying."""
    deaf_until = 0.0

    def interrupt(number: int) -> None:
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + _TIDYING_SECONDS
            raise Terminated if number == signal.SIGTERM else KeyboardInterrupt

    return on_stop_request(interrupt)
