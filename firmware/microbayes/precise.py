"""Sums for the states named in `precise`, which carry what float32 rounds away."""

from microbayes.dual import Dual, value_of

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.model import Model
    from microbayes.shapes import Vector


class Sum(Dual):
    """A state, and apart from it all that was added to it. Any other arithmetic gives a float."""

    def __init__(self, value: float, added: float) -> None:
        super().__init__(value, {}, True)
        self.added = added

    def chain(self, value: float, *slopes: "Any") -> "Any":  # type: ignore[override]
        return value

    def __add__(self, b: "Dual | float") -> "Sum":
        return Sum(self.value + value_of(b), self.added + value_of(b))

    def __sub__(self, b: "Dual | float") -> "Sum":
        return Sum(self.value - value_of(b), self.added - value_of(b))

    __radd__ = __add__


def increment(model: "Model", k: int, x: "Vector", u: "Vector", dt: float) -> "Vector":
    """State k's next value as it rounds, and its change before rounding."""
    if hasattr(model, "F"):
        others, F = model.transition(x[:k] + [0.0] + x[k + 1 :], u, dt)
        return [model.advance(x, u, dt)[k], others[k] + (F[k][k] - 1) * x[k]]
    return model.on_any_numbers(_by_summing, k, x, u, dt)  # type: ignore[attr-defined]


def _by_summing(model: "Model", k: int, x: "list[Any]", u: "Vector", dt: float) -> "Vector":
    moved = model.advance(x[:k] + [Sum(x[k], 0.0)] + x[k + 1 :], u, dt)[k]
    return [moved.value, moved.added] if isinstance(moved, Sum) else [moved, moved - x[k]]


def is_summed(model: "Model", k: int, x: "Vector", u: "Vector", dt: float) -> bool:
    """False if the motion scales state k by a factor that float32 cannot tell from 1 well."""
    if hasattr(model, "F"):
        return not 0 < abs(model.transition(x, u, dt)[1][k][k] - 1) < 1e-5
    given: list[Any] = x[:k] + [Sum(x[k], 0.0)] + x[k + 1 :]
    return isinstance(model.on_any_numbers(lambda _: model.advance(given, u, dt))[k], Sum)  # type: ignore[attr-defined]


def add(x: "Vector", carry: "Vector", k: int, change: float) -> None:
    """Kahan's compensated sum."""
    before, change = x[k], change + carry[k]
    x[k] = before + change
    carry[k] = change - (x[k] - before)
