"""Where a linear model's Kalman filter settles, and the filter that starts there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

from microbayes.base import USED
from microbayes.linear import LinearModel
from microbayes.model import Model, Sensor
from microbayes_host.errors import InputError
from microbayes_host.twin.base import Filter, Seen
from microbayes_host.twin.evaluation import Evaluator
from microbayes_host.twin.health import Innovation
from microbayes_host.twin.shapes import Matrix, Noise, Vector

_WAY_OUT = "Use the Kalman filter (--filter kalman)"


@dataclass(frozen=True)
class SteadyState:
    K: Matrix  # the gain
    P: Matrix  # after an update
    P_prior: Matrix  # before one
    S: Matrix  # the innovation's covariance
    dt: float

    @property
    def arguments(self) -> dict[str, Noise]:
        """For the board: FixedGainFilter(model, **arguments)."""
        return {
            "K": self.K.tolist(),
            "P": self.P.tolist(),
            "S": self.S.diagonal().tolist(),
            "dt": self.dt,
        }


def steady_state(model: Model, dt: float | None = None) -> SteadyState:
    """Solve the Riccati equation for a step every `dt`, each with all the readings."""
    dt = model.dt if dt is None else dt
    if dt is None or not 0 < dt < math.inf:
        raise InputError("A steady state needs dt, the seconds between steps, above 0.")
    F, Q, H, R = _matrices(model, dt)
    _require_settling(model, F, Q, H)
    # In units of the noise, since the solver's tolerances are absolute.
    size = R.diagonal().mean()
    try:
        P_prior = solve_discrete_are(F.T, H.T, (Q + Q.T) / 2 / size, (R + R.T) / 2 / size) * size
    except ValueError as error:
        raise InputError(f"The model has no steady state: {error} {_WAY_OUT}.") from error
    S = H @ P_prior @ H.T + R
    K = np.linalg.solve(S, H @ P_prior).T
    kept = np.eye(len(F)) - K @ H
    P = kept @ P_prior @ kept.T + K @ R @ K.T
    # The solver leaves dust where independent states have exact zeros, and zeros are free.
    sd = np.sqrt(np.abs(P_prior.diagonal()))
    K[np.abs(K) * np.sqrt(S.diagonal()) < 1e-12 * sd[:, None]] = 0.0
    return SteadyState(K, (P + P.T) / 2, P_prior, S, dt)


def _matrices(model: Model, dt: float) -> tuple[Matrix, ...]:
    if not isinstance(model, LinearModel) or model.known:
        raise InputError(
            "The model has no steady state: only a LinearModel with no known values has a gain "
            f"that stays the same. {_WAY_OUT}."
        )
    evaluator, x = Evaluator(model), np.array(model.x)
    u, (sensor,) = [0.0] * len(model.inputs + tuple(model.feedback)), model.sensors
    return (
        evaluator.transition(x, u, dt)[1],
        evaluator.process_noise(x, u, dt),
        evaluator.observation(sensor, x, [])[1],
        evaluator.reading_noise(sensor, []),
    )


def _require_settling(model: Model, F: Matrix, Q: Matrix, H: Matrix) -> None:
    """What does not die away by itself must be seen by a sensor, and stirred by noise."""
    stirred = np.where(np.abs(Q) > 1e-30, Q, 0.0)
    if name := _hidden_state(model, F, H, lambda size: size > 1 - 1e-9):
        raise InputError(
            f"The model has no steady state: no reading shows {name}, so its variance never "
            f"settles. {_WAY_OUT}, or add a sensor."
        )
    if name := _hidden_state(model, F.T, stirred, lambda size: abs(size - 1) < 1e-9):
        raise InputError(
            f"The model has no useful steady state: Q adds no noise to {name}, so its gain falls "
            f"to zero. {_WAY_OUT}, or give it process noise."
        )


def _hidden_state(
    model: Model, F: Matrix, rows: Matrix, lasting: Callable[[float], bool]
) -> str | None:
    """Hautus's test: the main state of a lasting mode of F that no row sees."""
    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
    for value in np.linalg.eigvals(F):
        if lasting(abs(value)):
            _, sizes, directions = np.linalg.svd(np.vstack([F - value * np.eye(len(F)), rows]))
            if sizes[-1] < 1e-12 * max(sizes[0], 1):
                return model.states[np.abs(directions[-1]).argmax()]
    return None


class FixedGainFilter(Filter):
    def __init__(
        self,
        model: Model,
        K: ArrayLike,
        P: ArrayLike | None = None,
        S: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        if dt:
            model = model.using()
            model.dt = dt
        self.K = np.array(K, dtype=float)
        self.P = self.P_prior = None if P is None else np.array(P, dtype=float)
        self.S = np.full(len(model.readings), np.inf) if S is None else np.array(S, ndmin=1)
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self.x = np.array(self.model.x)
        self.innovations = self.innovation_variances = [0.0] * len(self.S)

    def set(self, **values: float) -> None:
        for name in values.keys() & self.model.parameters.keys():
            raise ValueError(f"the gain is fixed: work it out again to change {name}")
        super().set(**values)

    def covariance(self) -> Matrix:
        return np.full((len(self.x), len(self.x)), np.nan) if self.P is None else self.P

    def _start(self, x: Vector) -> None:
        self.x = x

    def _predict(self, u: list[float], dt: float) -> None:
        self.x = self.evaluator.transition(self.x, u, dt)[0]

    def _update(self, seen: list[Seen]) -> None:
        y, outcomes = np.zeros(len(self.S)), np.zeros(len(self.S))
        for one in seen:
            expected = self.evaluator.observation(one.sensor, self.x, one.known)[0]
            for j in one.present:
                k = one.sensor.first + j
                y[k] = self._residuals(one.sensor, one.z, expected)[j]
                sd = math.sqrt(self.S[k])
                self._judge(k, Innovation(y[k], sd, abs(y[k]) / sd, self.S[k]))
                outcomes[k] = self.outcomes[k]
        self.x = self.x + self.K @ np.where(outcomes == USED, y, 0.0)
        used = (outcomes == USED) & np.isfinite(self.S)
        self.innovations = y.tolist()
        self.innovation_variances = np.where(used, self.S, 0.0).tolist()
        terms = y[used] ** 2 / self.S[used] + np.log(math.tau * self.S[used])
        self.log_likelihood = float(-0.5 * terms.sum())

    def _known_covariance(self) -> Matrix:
        return np.ones((len(self.x), len(self.x))) if self.P is None else self.P

    def _go_to_reading(self, sensor: Sensor, k: int, z: list[float], again: bool) -> None:
        super()._go_to_reading(sensor, k, z, again)
        behind = ~np.isin(range(len(self.x)), self._observed[k])
        self.x = self.x + again * behind * self.K[:, k] * self.innovations[k]

    def _start_again(self, x: Vector, variances: Vector) -> None:
        self.x = self.wrapped(x)

    def _finish(self) -> None:
        if not np.isfinite(self.x).all():
            raise OverflowError("the state overflowed")
        self.x = self.wrapped(self.x)
