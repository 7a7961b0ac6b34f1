"""Gives an AutoFilter the calls and attributes that a check asks of any filter."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from microbayes.auto import AutoFilter


class Stepped:
    lost, log_likelihood = False, 0.0
    outputs: "dict[str, float]" = {}

    def __init__(self, f: "AutoFilter", states: int, valid: "tuple[float, float]") -> None:
        self._f, self._states, self._valid = f, states, valid
        self.reset = f.reset

    def update(self, z: "list[float]") -> bool:
        return self.step(z, None, 0.0)

    def step(self, z: "list[float]", u: object, dt: float) -> bool:
        self._reading = z[0] if self._valid[0] <= z[0] <= self._valid[1] else None
        self._f(self._reading, dt)
        return True

    @property
    def outcomes(self) -> "list[int]":
        f = self._f
        if self._reading is None or not abs(self._reading) < 1e18:
            return [0]
        return [2 if f.strikes else 3 if f._age == 1 < f._count else 1]

    @property
    def x(self) -> "list[float]":
        return [self._f.value or 0.0, self._f.rate][: self._states]

    def variances(self) -> "list[float]":
        return [self._f.sd**2, self._f.rate_sd**2][: self._states]

    def kept(self) -> "list[float]":
        """In the order of the twin's Kept, and then the bank."""
        f = self._f
        numbers = [f.value or 0.0, f.strikes, f._count, f._age, f._last, f._outlier, f._slope]
        numbers += [f._variance, f._quantum, f._period, f._steps]
        return numbers + [own[k] for k in range(3) for own in f._bank]
