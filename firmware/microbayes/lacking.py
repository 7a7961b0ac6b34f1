"""What a model may use and MicroPython lacks. The host points a model's source here."""

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Iterator

MOST_TURNS = 10000


class TooManyTurns(ArithmeticError):
    def __init__(self) -> None:
        super().__init__(f"a loop did not end in {MOST_TURNS} turns")


def turns(holds: "Callable[[], object]") -> "Iterator[None]":
    """`while holds():` as a `for`, so that a loop that runs away refuses the step."""
    made = 0
    while holds():
        if made == MOST_TURNS:
            raise TooManyTurns()
        made += 1
        yield


def hypot(*sides: float) -> float:
    return sum([side * side for side in sides]) ** 0.5
