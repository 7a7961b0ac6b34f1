"""`microbayes run`: filters a log with the twin alone. A check's result extends its result."""

from collections.abc import Callable

# Called with the rows done and the rows in all.
Progress = Callable[[int, int], None]
