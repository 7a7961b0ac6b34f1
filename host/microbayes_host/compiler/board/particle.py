"""The compiled particle filter's class."""

from microbayes_host.compiler.board.base import _Filter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from microbayes_host.compiler.board.base import Floats, Integers

    # Written into the module.
    _PARTICLES: int
    _SEED: int
    _STATES: tuple[str, ...]
    _ANGLES: tuple[int, ...]


class _Particle(_Filter):
    _particles: "tuple[Floats, ...]"  # for each state, its value in every particle
    _weights: "Floats"
    _summary: "Floats"  # the weights' sum, ess, log_likelihood, threshold and log_evidence
    _P: "Floats"  # the lower triangle, which `_covariance` fills
    _generator: "Integers"
    _covariance: "Callable[[], bool]"

    def __init__(
        self,
        n: "int | None" = None,
        seed: "int | None" = None,
        *,
        threshold: "float | None" = None,
        **settings: float,
    ) -> None:
        if n not in (None, _PARTICLES):
            raise ValueError(f"built for {_PARTICLES} particles: build again with --particles {n}")
        self.n = _PARTICLES
        self.seed = _SEED if seed is None else seed
        self._allocate()
        if threshold is not None:
            self.threshold = threshold
        if settings:
            self.set(**settings)
        self.reset()

    def reset(self) -> None:
        seed = self.seed
        for k, word in enumerate((seed, seed >> 16, seed >> 32 ^ 0x9E37, 1)):
            self._generator[k] = word & 0xFFFF
        self._restart()

    @property
    def particles(self) -> "list[Floats]":
        return list(self._particles)

    @property
    def weights(self) -> "list[float]":
        return [weight / self._summary[0] for weight in self._weights]

    @property
    def ess(self) -> float:
        return self._summary[1]

    @property
    def log_likelihood(self) -> float:
        return self._summary[2]

    @property
    def log_evidence(self) -> float:
        return self._summary[4]

    @property
    def _names(self) -> "tuple[tuple[str, ...], tuple[int, ...]]":
        return _STATES, _ANGLES

    @property
    def threshold(self) -> float:
        return self._summary[3]

    @threshold.setter
    def threshold(self, share: float) -> None:
        if not 0 <= share <= 1:
            raise ValueError("threshold is a share of n, from 0 (never resample) to 1 (always)")
        self._summary[3] = float(share)

    @property
    def P(self) -> "list[list[float]]":
        self._covariance()
        size = range(len(self._x))
        return [[self._P[max(i, k) * (max(i, k) + 1) // 2 + min(i, k)] for k in size] for i in size]

    @P.setter
    def P(self, values: object) -> None:
        raise AttributeError("x and P follow from the particles: use f.set(STATE=, STATE_sd=)")

    x = property(lambda self: self._x, lambda self, values: setattr(self, "P", values))  # type: ignore[assignment]
