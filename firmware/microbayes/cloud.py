"""The particles, their weights, and each loop over them."""

from array import array
from math import exp, sqrt

from microbayes.base import wrap
from microbayes.domain import out_of_domain
from microbayes.draws import UNIT
from microbayes.ud import EPSILON

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# The log weight of a particle that cannot be. Finite, since some chips mishandle infinities.
IMPOSSIBLE = -1e30


def floats(n: int) -> "Any":
    return array("f", bytes(4 * n)) if EPSILON > 1e-10 else array("d", bytes(8 * n))


def noise_terms(U: list, D: list) -> list:
    """For each state, the pairs (draw, scale) whose sum has the covariance U D U'."""
    scales = [sqrt(d) / UNIT for d in D]
    return [
        [(k, scales[k])] + [(j, U[j][k] * scales[j]) for j in range(k + 1, len(D)) if U[j][k]]
        for k in range(len(D))
    ]


def systematic(weights: "Any", ancestors: "Any", uniform: "Callable[[], float]") -> None:
    """Fill `ancestors` from evenly spaced probes. The weights need not add up to 1."""
    # Rounding can put the final probes past the total; they go to the last live particle.
    last = len(weights) - 1
    while weights[last] <= 0:
        last -= 1
    spacing = sum(weights) / len(ancestors)
    j = 0
    # The weight that lies between the probe and the end of particle j.
    left = weights[0] - uniform() * spacing
    for i in range(len(ancestors)):
        while left <= 0 and j < last:
            j += 1
            left += weights[j]
        ancestors[i] = j
        left -= spacing


class Cloud:
    """One array for each state. The log weights peak at 0, and `weights` are their exponentials."""

    def __init__(self, model: "Any", n: int) -> None:
        self.n = n
        self.states = [floats(n) for _ in model.states]
        self.log_weights = floats(n)
        self.weights = floats(n)
        self.ancestors = array("H", range(n))
        self.scores = floats(n)
        self.residuals = [floats(n) for _ in range(max(len(s.readings) for s in model.sensors))]
        self.draws = [array("h", bytes(2 * n)) for _ in model.states]
        self.earlier = [floats(n) for _ in range(len(model.states) + 1)]
        self.total = self.ess = float(n)
        self.heaviest = 0

    def save(self) -> None:
        for saved, values in zip(self.earlier, self.states + [self.log_weights]):
            saved[:] = values

    def restore(self) -> None:
        for saved, values in zip(self.earlier, self.states + [self.log_weights]):
            values[:] = saved
        self.normalise()

    def fill(self, values: "Any", value: float) -> None:
        for i in range(self.n):
            values[i] = value

    def add(self, values: "Any", scale: float, other: "Any", offset: float = 0.0) -> None:
        """values += scale other + offset"""
        for i, value in enumerate(other):
            values[i] += scale * value + offset

    def draw(self, generator: "Any", columns: int) -> None:
        """Fill that many of `draws` with normal draws."""
        generator.normals(self.draws[:columns])

    def level(self) -> None:
        """Give every particle the same weight."""
        self.fill(self.log_weights, 0.0)
        self.fill(self.weights, 1.0)
        self.total = self.ess = float(self.n)
        self.heaviest = 0

    def normalise(self, scores: "Any" = None) -> float:
        """Add any scores to the log weights, and move their peak to 0. Return that peak.

        If every particle would be impossible, nothing changes.
        """
        logs, weights = self.log_weights, self.weights
        updated = [a + b for a, b in zip(logs, scores)] if scores else list(logs)
        peak = max(updated)
        if peak > IMPOSSIBLE / 2:
            self.heaviest = updated.index(peak)
            total = squares = 0.0
            for i, value in enumerate(updated):
                logs[i] = value = max(value - peak, IMPOSSIBLE)
                weights[i] = weight = exp(value)
                total += weight
                squares += weight * weight
            self.total, self.ess = total, total * total / squares
        return peak

    def move(self, model: "Any", u: list, dt: float, resampled: bool) -> None:
        """Set each particle to f(its ancestor) plus noise."""
        earlier, draws = self.earlier[:-1], self.draws
        shared = self.shared_noise(model, u, dt)
        lost = False
        for i in range(self.n):
            ancestor = self.ancestors[i] if resampled else i
            before = [values[ancestor] for values in earlier]
            try:
                after = list(model.advance(before, u, dt))
                for k, terms in enumerate(
                    shared or noise_terms(*model.process_factors(before, u, dt))
                ):
                    for j, scale in terms:
                        after[k] += scale * draws[j][i]
                for k in model.angle_states:
                    after[k] = wrap(after[k])
                for values, value in zip(self.states, after):
                    values[i] = value
            except Exception as error:
                lost = self._lose(i, error)
                for values, value in zip(self.states, before):
                    values[i] = value
        self._settle(lost)

    def shared_noise(self, model: "Any", u: list, dt: float) -> "list | None":
        """The noise terms of all particles, or None if Q depends on the state."""
        try:
            return noise_terms(*model.process_factors(None, u, dt))
        except TypeError:
            return None

    def compare(self, model: "Any", sensor: "Any", z: list, known: list) -> None:
        """Set residuals[j] to z[j] - h(particle)[j], for each reading that is there."""
        present = [
            (j, self.residuals[j], name in model.angles)
            for j, name in enumerate(sensor.readings)
            if z[j] is not None
        ]
        lost = False
        for i in range(self.n):
            try:
                expected = model.expect(sensor, [values[i] for values in self.states], known)
                for j, residuals, is_angle in present:
                    residual = z[j] - expected[j]
                    residuals[i] = wrap(residual) if is_angle else residual
            except Exception as error:
                lost = self._lose(i, error)
                for _, residuals, _ in present:
                    residuals[i] = 0.0
        self._settle(lost)

    def reaches(self, residuals: "Any", limit: float) -> bool:
        """Whether a particle that is still possible has a residual within the limit."""
        for i, residual in enumerate(residuals):
            if abs(residual) <= limit and self.log_weights[i] > IMPOSSIBLE / 2:
                return True
        return False

    def score(self, residuals: "Any", r: float) -> None:
        """Add a reading's log-likelihood, less its constant, to the scores."""
        scale, scores = -0.5 / r, self.scores
        for i, residual in enumerate(residuals):
            scores[i] += scale * residual * residual

    def mean(self, values: "Any", is_angle: bool = False) -> float:
        """Angles are averaged as differences from the heaviest particle's."""
        total = 0.0
        if is_angle:
            centre = values[self.heaviest]
            for weight, value in zip(self.weights, values):
                total += weight * wrap(value - centre)
            return wrap(centre + total / self.total)
        for weight, value in zip(self.weights, values):
            total += weight * value
        return total / self.total

    def deviations(self, values: "Any", centre: float, is_angle: bool = False) -> "Any":
        return [wrap(value - centre) if is_angle else value - centre for value in values]

    def mean_product(self, first: "Any", second: "Any") -> float:
        total = 0.0
        for weight, a, b in zip(self.weights, first, second):
            total += weight * a * b
        return total / self.total

    def _lose(self, i: int, error: Exception) -> bool:
        """A particle outside the model's domain is impossible; the others go on."""
        if not out_of_domain(error):
            raise error
        self.log_weights[i] = IMPOSSIBLE
        return True

    def _settle(self, lost: bool) -> None:
        if lost and self.normalise() <= IMPOSSIBLE / 2:
            raise ValueError("every particle left the model's domain")
