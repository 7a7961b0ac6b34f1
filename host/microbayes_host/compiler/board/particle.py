"""The compiled particle filter's class."""

from microbayes_host.compiler.board.base import _Filter

TYPE_CHECKING = False
if TYPE_CHECKING:
    # Written into the module.
    _PARTICLES: int
    _SEED: int
    _STATES: tuple
    _ANGLES: tuple


class _Particle(_Filter):
    def __init__(
        self,
        n: "int | None" = None,
        seed: "int | None" = None,
        *,
        threshold: "float | None" = None,
        **settings: float,
    ) -> None:
        if n not in (None, _PARTICLES):
            raise ValueError(f"built for {_PARTICLES} particles: build with --particles {n}")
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
    def particles(self) -> list:
        return [getattr(self, f"_particles_{k}") for k in range(len(self._x))]

    @property
    def weights(self) -> list:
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
    def _names(self) -> tuple:
        return _STATES, _ANGLES

    @property
    def threshold(self) -> float:
        return self._summary[3]

    @threshold.setter
    def threshold(self, share: float) -> None:
        if not 0 <= share <= 1:
            raise ValueError("threshold is a share of n, from 0 to 1")
        self._summary[3] = float(share)

    @property
    def P(self) -> list:
        self._covariance()
        size = range(len(self._x))
        return [[self._P[max(i, k) * (max(i, k) + 1) // 2 + min(i, k)] for k in size] for i in size]
