"""How an error-state model's errors relate to its states, and its Jacobians by those errors.

An error stands in the place of its state: a rotation's in those of its x, y and z. The slopes go
through the quaternion's four parts, so they test the board's shorter rules for rotations.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from microbayes.errorstate import Constraint, ErrorStateModel
from microbayes.model import Model, Sensor
from microbayes_host.twin.evaluation import Evaluator
from microbayes_host.twin.jets import Jet, value_of
from microbayes_host.twin.shapes import Matrix, Stack, Vector


def _turns(q: Stack) -> Stack:
    """For each quaternion, what a half turn about each of the world's axes makes of it."""
    w, x, y, z = np.moveaxis(q, -1, 0)
    table = np.array([[-x, w, -z, y], [-y, z, w, -x], [-z, -y, x, w]])
    return table if q.ndim == 1 else np.moveaxis(table, (0, 1), (-2, -1))


def uncertain_states(model: Model) -> Sequence[int]:
    return getattr(model, "uncertain", range(len(model.states)))


def rotation_errors(
    model: Model, ours: Mapping[str, Vector], truth: Mapping[str, Vector]
) -> dict[tuple[str, ...], Stack]:
    """For each rotation whose truth is given, by its names: the error about the world's axes."""
    errors = {}
    for k in getattr(model, "rotation_at", ()):
        if set(names := model.states[k : k + 4]) <= truth.keys():
            a, b = (np.column_stack([side[name] for name in names]) for side in (ours, truth))
            along, across = (a * b).sum(axis=1), (_turns(b) @ a[..., None])[..., 0]
            sine = np.linalg.norm(across, axis=1) + 1e-300
            errors[names] = (
                across * np.copysign(2 * np.arctan2(sine, abs(along)) / sine, along)[:, None]
            )
    return errors


class Manifold:
    def __init__(self, model: ErrorStateModel) -> None:
        self._rotations = [(slice(k, k + 4), slice(k + 1, k + 4)) for k in model.rotation_at]
        self.has_error = np.isin(np.arange(len(model.states)), model.uncertain)
        self._linked = np.outer(self.has_error, self.has_error)
        self.is_memory = np.isin(model.states, model.memory).tolist()

    def masked(self, matrix: Matrix) -> Matrix:
        return matrix * self._linked

    def shifted(self, x: Vector, error: Vector) -> Vector:
        moved = x + error * self.has_error
        for parts, angles in self._rotations:
            q = x[parts] + 0.5 * error[angles] @ _turns(x[parts])
            moved[parts] = q / np.sqrt(q @ q)
        return moved

    def difference(self, after: Stack, before: Stack) -> Stack:
        """Of two states, or two stacks of them. A quaternion and its negative are the same."""
        error = (after - before) * self.has_error
        for parts, angles in self._rotations:
            a, b = after[..., parts], before[..., parts]
            sign = np.where((a * b).sum(axis=-1, keepdims=True) < 0, -2.0, 2.0)
            error[..., angles] = sign * (_turns(b) @ a[..., None])[..., 0]
        return error

    def _jets(self, evaluator: Evaluator, x: Vector, extra: int, in_motion: bool) -> list[Any]:
        basis = np.eye(len(x), len(x) + extra) * self.has_error[:, None]
        for parts, angles in self._rotations:
            basis[parts, angles] = 0.5 * _turns(x[parts]).T
        rows = zip(evaluator.numbers(x.tolist()), basis, self.is_memory, strict=True)
        return [
            value if is_memory else Jet(value, row, in_motion) for value, row, is_memory in rows
        ]

    def motion(
        self, evaluator: Evaluator, x: Vector, u: Vector, dt: float
    ) -> tuple[Matrix, Matrix]:
        """F, and the slopes by the inputs."""
        n, (*inputs, dt) = len(x), evaluator.numbers([*u.tolist(), dt])
        axes = np.eye(len(u), n + len(u), n)
        jets = [Jet(value, axis, True) for value, axis in zip(inputs, axes, strict=True)]
        given = self._jets(evaluator, x, len(u), True), jets, dt
        moved, J = _split(evaluator.generic_math.run(evaluator.model.advance, *given), n + len(u))
        for parts, angles in self._rotations:
            q = moved[parts]
            J[angles] = 2 / (q @ q) * _turns(q) @ J[parts]
        J = evaluator.disturbed(J * self.has_error[:, None])
        return J[:, :n], J[:, n:]

    def observation(
        self, evaluator: Evaluator, sensor: Sensor, x: Vector, known: list[float]
    ) -> tuple[Vector, Matrix]:
        given = sensor, self._jets(evaluator, x, 0, False), evaluator.numbers(known)
        expected, H = _split(evaluator.generic_math.run(evaluator.model.expect, *given), len(x))
        return expected, evaluator.disturbed(H)

    def constraint(
        self,
        evaluator: Evaluator,
        constraint: Constraint,
        x: Vector,
        given: tuple[list[float], list[float], float],
    ) -> tuple[Vector, Matrix, list[float]] | None:
        """Its errors, H and their variances."""
        z, u, (dt,) = map(evaluator.numbers, (*given[:2], [given[2]]))
        jets = self._jets(evaluator, x, 0, True)
        pairs = evaluator.generic_math.run(constraint.errors, jets, z, u, dt, evaluator.model.p)
        if pairs is None:
            return None
        errors, H = _split([error for error, _ in pairs], len(x))
        return errors, evaluator.disturbed(H), [float(value_of(r)) for _, r in pairs]  # type: ignore[arg-type]


def _split(results: Sequence[Any], width: int) -> tuple[Vector, Matrix]:
    rows = [result.gradient if type(result) is Jet else np.zeros(width) for result in results]
    return np.array([value_of(result) for result in results], float), np.array(rows)
