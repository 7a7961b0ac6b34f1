"""Uses every documented call and attribute of a Kalman or particle filter."""

if False:
    from typing import Any


def use(f: "Any", z: list, u: "list | None", dt: "float | None", state: str, reading: str) -> None:
    from array import array

    f.set(**{state: 1.0})
    f.reset()
    f.predict(u, dt)
    f.update(z)
    f.step(z, u, dt)
    used = [f.x, f.P, f.outputs, f.log_likelihood, f.outcomes]
    used += [f.skipped, f.rejected, f.recovered, f.refused]
    if hasattr(f, "particles"):
        used += [f.particles, f.weights, f.ess, f.resampled, f.log_evidence]
    else:
        used += [f.innovations, f.innovation_variances]
        f.x, f.P = list(f.x), f.P
    if hasattr(f, "step_raw"):
        f.set_scale(reading, 0.5)
        f.step_raw([1] * len(z), None, 1000)
        f.read_into(array("f", f.x))
