"""An error-state model's Jacobians, by its errors. `dual` is the class of dual number."""

from microbayes import rotations
from microbayes.dual import jacobian

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.dual import Dual
    from microbayes.errorstate import Constraint, ErrorStateModel
    from microbayes.model import Sensor
    from microbayes.shapes import Matrix, Vector


def _duals(model: "ErrorStateModel", dual: "type[Dual]", x: "Vector", in_motion: bool) -> "Any":
    numbers: list[Any] = list(x)
    for i, k in enumerate(model.uncertain):
        numbers[k] = dual(x[k], {i: 1.0}, in_motion)
    for k in model.rotation_at:
        error = [part.chain(0.0, 1) for part in numbers[k + 1 : k + 4]]
        numbers[k : k + 4] = rotations.with_error(x[k : k + 4], error)
    return numbers


def of_motion(
    model: "ErrorStateModel", dual: "type[Dual]", x: "Vector", u: "list[Any]", dt: float
) -> "Matrix":
    """F, and beside it the slopes by the inputs, if those have noise."""
    n = len(model.uncertain)
    if model.input_noise is not None:
        u = [dual(value, {n + i: 1.0}, True) for i, value in enumerate(u)]
    moved = list(model.advance(_duals(model, dual, x, True), u, dt))
    for k in model.rotation_at:
        moved[k + 1 : k + 4] = rotations.error_of(moved[k : k + 4])
    return jacobian([moved[k] for k in model.uncertain], n + len(u))[1]


def of_sensor(
    model: "ErrorStateModel", dual: "type[Dual]", sensor: "Sensor", x: "Vector", known: "Vector"
) -> "tuple[Vector, Matrix]":
    """The expected readings, and H."""
    expected = model.expect(sensor, _duals(model, dual, x, False), known)
    return jacobian(expected, len(model.uncertain))


def of_constraint(
    model: "ErrorStateModel",
    dual: "type[Dual]",
    constraint: "Constraint",
    x: "Vector",
    *given: "Any",
) -> "tuple[Vector, Matrix, Vector] | None":
    """The errors, H and the variances. `given` is z, u and dt."""
    pairs = constraint.errors(_duals(model, dual, x, True), given[0], given[1], given[2], model.p)
    if pairs is None:
        return None
    errors, H = jacobian([pair[0] for pair in pairs], len(model.uncertain))
    return errors, H, rotations.constant([pair[1] for pair in pairs])
