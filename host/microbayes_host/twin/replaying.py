"""An evaluator for whole logs, which takes a model's Jacobians from tapes."""

import math
from contextlib import suppress

import numpy as np

from microbayes.model import Model, Sensor
from microbayes_host.twin.evaluation import Evaluator
from microbayes_host.twin.jets import Jet, jets_at, value_of
from microbayes_host.twin.shapes import Mask, Matrix, Stack, Vector
from microbayes_host.twin.tape import Scalar, Tape, Taped

# How often to try recording one function. Further ways through its branches run on jets.
_MOST_RECORDINGS = 8
# Of a model that should keep no state, the first replays are confirmed, and then one in a prime.
_ALL_CONFIRMED, _SAMPLED = 500, 17


class ReplayingEvaluator(Evaluator):
    """Gives what an Evaluator gives, and leaves to it all that a tape does not cover."""

    def __init__(self, model: Model, *, pure: bool = False) -> None:
        """The model also runs on floats to confirm each replay; if `pure`, only a sample."""
        super().__init__(model)
        self._pure, self._replays = pure, 0
        # By the sensor, with None for the motion. A recording that failed is None.
        self._tapes: dict[Sensor | None, list[Tape | None]] = {
            sensor: [] for sensor in (None, *model.sensors)
        }

    def linearise(
        self, sensor: Sensor | None, x: Vector, given: list[float]
    ) -> tuple[Vector, Matrix]:
        if self.rounding or self.is_linear:
            return super().linearise(sensor, x, given)
        arguments, tapes = x.tolist() + given, self._tapes[sensor]
        for tape in tapes:
            results = tape and tape.replay(arguments)
            if results and self._is_confirmed(sensor, arguments, results):
                table = np.fromiter(results, float, len(results)).reshape(len(x) + 1, -1)
                return table[0], table[1:].T
        # Jets go first, so that a model which remembers its last dt remembers a true float.
        linearised = super().linearise(sensor, x, given)
        if len(tapes) < _MOST_RECORDINGS:
            tapes.append(self._record(sensor, arguments))
        return linearised

    def linearise_all(self, sensor: Sensor | None, X: Stack, given: Stack) -> tuple[Stack, Stack]:
        """Values and Jacobians for many rows. They are NaN for a row that the model cannot take."""
        rows, n = X.shape
        tables = np.full((rows, n + 1, len(sensor.readings) if sensor else n), np.nan)
        arguments = np.hstack([X, given])
        left: Mask = np.ones(rows, bool)
        for tape in filter(None, self._tapes[sensor]):
            if left.any():
                results, holds = tape.replay_all(arguments)
                if results is not None:
                    tables[holds] = results.reshape(tables.shape)[holds]
                    left &= ~holds
        for row in np.flatnonzero(left):
            with suppress(Exception):  # it comes again when the row is taken by itself
                values, jacobian = self.linearise(sensor, X[row], given[row].tolist())
                tables[row, 0], tables[row, 1:] = values, jacobian.T
        return tables[:, 0], tables[:, 1:].swapaxes(1, 2)

    def _record(self, sensor: Sensor | None, arguments: list[float]) -> Tape | None:
        n = len(self.model.states)

        def with_jacobian(numbers: list[Taped]) -> list[Scalar]:
            """The values, and then their slopes by each state in turn."""
            results = self.expected(sensor, jets_at(numbers[:n], sensor is None), numbers[n:])
            slopes = [r.gradient if isinstance(r, Jet) else np.zeros(n) for r in results]
            return [*map(value_of, results), *(row[k] for k in range(n) for row in slopes)]

        try:
            with self.generic_math:
                tape = Tape(with_jacobian, arguments)
        except Exception:  # The model needs true floats, as for an index.
            return None
        results = tape.replay(arguments)
        return tape if results and self._model_agrees(sensor, arguments, results) else None

    def _is_confirmed(
        self, sensor: Sensor | None, arguments: list[float], results: list[float]
    ) -> bool:
        self._replays += 1
        if self._pure and self._replays > _ALL_CONFIRMED and self._replays % _SAMPLED:
            return True
        agrees = self._model_agrees(sensor, arguments, results)
        self._pure &= agrees
        return agrees

    def _model_agrees(
        self, sensor: Sensor | None, arguments: list[float], results: list[float]
    ) -> bool:
        """A tape cannot see what a model reads besides its arguments, such as a changing global."""
        n = len(self.model.states)
        try:
            values = list(self.expected(sensor, arguments[:n], arguments[n:]))
            taped = results[: len(values)]
            return values == taped or all(map(_nearly_equal, values, taped))
        except Exception:
            return False


def _nearly_equal(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-13)
