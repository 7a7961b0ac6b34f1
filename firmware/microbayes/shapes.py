"""Names for the shapes that recur, for the type checker. A board never loads this module.

A model's numbers are typed as floats. Those that carry derivatives, those that stand for all
particles at once and the compiler's symbols all behave as floats do.
"""

from collections.abc import Callable, MutableSequence, Sequence
from typing import Any, Protocol

Vector = list[float]
Matrix = list[list[float]]  # by rows
Numbers = Sequence[float]
# One number for each particle: an array.
Column = MutableSequence[float]
Indices = MutableSequence[int]
# U and D, where P = U D U'. U[j] lists column j above the diagonal.
Factors = tuple[Matrix, Vector]

# What a user may give for a list of names, for a vector and for a covariance.
Names = str | Sequence[str]
Values = float | Numbers
Readings = float | Sequence[float | None] | None
Covariance = float | Numbers | Sequence[Numbers]
Range = Sequence[float | None]  # low and high; None is an open end


class Settings(Protocol):
    """The `p` of a model's functions: an attribute for each parameter."""

    def __getattr__(self, name: str) -> float: ...


class Weighted(Protocol):
    """A particle filter, plain or compiled, or a grid filter."""

    @property
    def x(self) -> Numbers: ...
    @property
    def P(self) -> Matrix: ...
    @property
    def particles(self) -> Sequence[Numbers]: ...
    @property
    def weights(self) -> Numbers: ...


# A model's functions. What they take is the user's to annotate.
OfState = Callable[[Any, Any], float]  # an output of (x, p), or a starting guess of (z, p)
Function = Callable[..., Values]
Noise = Covariance | Callable[..., Covariance]
MatrixSource = Sequence[Numbers] | Callable[..., Sequence[Numbers]]

Uniform = Callable[[], float]
Scheme = Callable[[Numbers, Indices, Uniform], None]
