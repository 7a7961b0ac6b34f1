"""Proposals: once the readings are there, each particle's process noise is drawn again.

A particle stands at f(x) + A e, where A A' = Q and e is standard normal. A proposal chooses
another e, and the weight takes the ratio p(e) / q(e). The compiler runs the functions here too.
"""

import math

from microbayes import ud
from microbayes.base import wrap
from microbayes.cloud import IMPOSSIBLE
from microbayes.domain import out_of_domain
from microbayes.draws import UNIT
from microbayes.model import square, vector
from microbayes.ud import decorrelate, dot

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable

    from microbayes.base import Call
    from microbayes.cloud import Cloud
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Factors, Matrix, Vector

    # From a particle's prediction and its draws: its new e, and its score.
    Choose = Callable[[Vector, Vector], tuple[Vector, float]]

# Noise with a standard deviation under this is none.
LEAST_SD = 1e-15
NEEDS_SHARED_NOISE = "a proposal needs a Q that does not depend on the state: use the bootstrap"


def root(U: "Matrix", scales: "Vector") -> "Matrix":
    """U diag(scales), by rows."""
    n = len(scales)
    return [
        [0.0] * k + [scales[k]] + [U[j][k] * scales[j] for j in range(k + 1, n)] for k in range(n)
    ]


def whiten(A: "Matrix", inverse_scales: "Vector", change: "Vector") -> "Vector":
    """Solve A e = change."""
    e = [0.0] * len(A)
    for k in range(len(A) - 1, -1, -1):
        e[k] = (change[k] - dot(A[k], e)) * inverse_scales[k]
    return e


def condition(slopes: "Matrix", R: "Matrix") -> "tuple[Matrix, Matrix, Vector]":
    """Given y = slopes e + noise(R), e has the mean G y and the covariance U D U'."""
    n, m = len(slopes[0]), len(R)
    U, D = [[0.0] * j for j in range(n)], [1.0] * n
    G = [[0.0] * m for _ in range(n)]
    # Each reading as a combination of y, once the earlier readings' noise is taken out.
    mixes, slopes = square([1.0] * m), list(slopes)
    for j in range(m):
        f = ud.project(U, slopes[j])
        S = ud.variance(D, f, R[j][j])
        news = [mix - dot(slopes[j], column) for mix, column in zip(mixes[j], zip(*G))]
        for i, gain in enumerate(ud.absorb(U, D, f, R[j][j])):
            G[i] = [a + gain / S * b for a, b in zip(G[i], news)]
        for k, share in decorrelate(R, j):
            for rows in (mixes, slopes):
                rows[k] = [a - share * b for a, b in zip(rows[k], rows[j])]
    return G, U, D


def join(blocks: "list[Matrix]") -> "Matrix":
    """The block diagonal matrix."""
    size = sum(len(block) for block in blocks)
    rows: Matrix = []
    for block in blocks:
        first = len(rows)
        rows += [[0.0] * first + row + [0.0] * (size - first - len(row)) for row in block]
    return rows


class Proposal:
    def __init__(self, model: "Model", optimal: bool) -> None:
        self._optimal = optimal
        # The factors of the noise that a predict has added, until an update draws it again.
        self._noise: Factors | None = None
        try:
            model.process_noise(None, [0.01] * len(model.inputs + model.feedback), 0.01)
        except TypeError:
            raise ValueError(NEEDS_SHARED_NOISE)

    def remember(self, model: "Model", u: "Vector", dt: float) -> None:
        self._noise = model.process_factors(None, u, dt)

    def forget(self) -> None:
        self._noise = None

    def redraw(self, model: "Model", call: "Call", cloud: "Cloud") -> float:
        """Move the particles and correct their weights. Return the log of the mean correction."""
        noise, self._noise, angles = self._noise, None, model.angle_states
        seen = [sensor for sensor, is_seen in zip(model.sensors, call.seen) if is_seen]
        if not (noise and seen):
            return 0.0
        A = root(noise[0], [math.sqrt(d) for d in noise[1]])
        if self._optimal:
            choose: Choose | None = _optimal(model, call, seen, A, cloud.mean_state())
        else:
            choose = _own(model, call, seen, A)
        if not choose:
            return 0.0
        for i, state in enumerate(zip(*cloud.states)):
            draws = [values[i] / UNIT for values in cloud.draws]
            predicted = [value - dot(row, draws) for value, row in zip(state, A)]
            try:
                e, score = choose(predicted, draws)
                if not math.isfinite(score):
                    raise ValueError
                for k, row in enumerate(A):
                    value = predicted[k] + dot(row, e)
                    cloud.states[k][i] = wrap(value) if k in angles else value
            except Exception as error:
                if not out_of_domain(error):
                    raise
                score = IMPOSSIBLE
            cloud.scores[i] = score
        before = cloud.total
        peak = cloud.normalise(cloud.scores)
        cloud.fill(cloud.scores, 0.0)
        if not peak > IMPOSSIBLE / 2:
            raise ValueError("every proposal left the model's domain")
        return peak + math.log(cloud.total / before)


def _own(model: "Model", call: "Call", seen: "list[Sensor]", A: "Matrix") -> "Choose | None":
    """The proposal of the first sensor that has one, and all its readings."""
    ready = [(s, s.proposal) for s in seen if s.proposal and call.has_all(s.places)]
    if not ready:
        return None
    sensor, propose = ready[0]
    z, known = call.readings(sensor), call.known(sensor)
    inverse = [1 / row[k] if row[k] > LEAST_SD else 0.0 for k, row in enumerate(A)]
    constant = sum(math.log(scale / math.sqrt(2 * math.pi)) for scale in inverse if scale)

    def choose(predicted: "Vector", draws: "Vector") -> "tuple[Vector, float]":
        state, log_density = propose(predicted, z, known, draws, model.p)
        change = [a - b for a, b in zip(vector(state), predicted)]
        for k in model.angle_states:
            change[k] = wrap(change[k])
        e = whiten(A, inverse, change)
        return e, constant - 0.5 * dot(e, e) - log_density

    return choose


def _optimal(
    model: "Model", call: "Call", seen: "list[Sensor]", A: "Matrix", mean: "Vector"
) -> "Choose":
    """p(x | earlier x, z), with each sensor linearised at the cloud's mean."""
    slopes, blocks = [], []
    for sensor in seen:
        known = call.known(sensor)
        H, R = model.observation(sensor, mean, known)[1], square(model.reading_noise(sensor, known))
        present = [j for j, k in enumerate(sensor.places) if call.present[k]]
        slopes += [[dot(H[j], column) for column in zip(*A)] for j in present]
        blocks.append([[R[j][k] for k in present] for j in present])
    R = join(blocks)
    limits = [(model.gate or 0) * math.sqrt(dot(g, g) + R[j][j]) for j, g in enumerate(slopes)]
    G, U, D = condition(slopes, R)
    L = root(U, [math.sqrt(d) for d in D])
    constant = 0.5 * sum(math.log(d) for d in D)

    def choose(predicted: "Vector", draws: "Vector") -> "tuple[Vector, float]":
        y = []
        for sensor in seen:
            for k, value in zip(sensor.places, model.expect(sensor, predicted, call.known(sensor))):
                if call.present[k]:
                    residual = call.z[k] - value
                    y.append(wrap(residual) if model.readings[k] in model.angles else residual)
        # An outlier must not draw the particles to itself, and so pass the gate.
        if model.gate and any(abs(value) > limit for value, limit in zip(y, limits)):
            return draws, 0.0
        e = [dot(gains, y) + dot(row, draws) for gains, row in zip(G, L)]
        return e, constant + 0.5 * (dot(draws, draws) - dot(e, e))

    return choose
