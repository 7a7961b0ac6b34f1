"""Judges a particle filter's steps number by number: ancestors, particles and weights."""

import copy
from typing import TypeVar

import numpy as np

from microbayes.model import Model
from microbayes_host.checking.judge import Judge, spread
from microbayes_host.checking.records import Codec, Reply
from microbayes_host.checking.tolerance import OVERFLOW_HINT, Comparison, Difference
from microbayes_host.twin.base import Filter, Row
from microbayes_host.twin.custom import ParticleFilter
from microbayes_host.twin.resampling import pick
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Indices, Stack, Vector
from microbayes_host.twin.spec import FilterSpec

SomeCloud = TypeVar("SomeCloud", bound=ParticleFilter)

# Below this, a weight is nothing in any float.
_LEAST_LOG_WEIGHT = -1e4


def _cloud(reply: Reply) -> tuple[np.ndarray, np.ndarray]:
    return reply.state["particles"].T.astype(float), reply.state["log_weights"].astype(float)


def _whole_copies(
    copies: np.ndarray, ancestors: np.ndarray, slack: float
) -> tuple[Indices, Vector]:
    """Residual resampling's first part, and the fractions. The device settles each near tie."""
    least, most = (np.floor(copies * (1 + side * slack)).astype(int) for side in (-1, 1))
    counts = least.copy()
    for j in np.flatnonzero(most > least):
        place = counts[: j + 1].sum()
        counts[j] += place < len(ancestors) and ancestors[place] == j
    return np.repeat(np.arange(len(copies)), counts), np.maximum(copies - counts, 0.0)


class CloudJudge(Judge[SomeCloud]):
    def __init__(
        self, model: Model, spec: FilterSpec, codec: Codec, float_bits: int, rows: int
    ) -> None:
        super().__init__(model, spec, codec, float_bits, rows)
        self.twin.epsilon = 2.0**-52 if float_bits == 64 else 2.0**-23
        # Sums over the particles round once for each.
        self._sum_unit = self.unit + self.epsilon * spec.cloud_size / 4

    def _place(
        self, twin: SomeCloud, last: Reply | None, reply: Reply, rounding: Rounding | None
    ) -> None:
        if last:
            twin._x, (twin.cloud, twin.log_weights) = last.x, _cloud(last)
        twin.led_as_lost = last.lost if last else None
        if rounding:
            twin.cloud = rounding.array(twin.cloud)
        resampled = reply.state["resampled"] != (last.state["resampled"] if last else 0)
        twin.led_to = np.minimum(reply.state["ancestors"][: twin.n * resampled], twin.n - 1)

    def _compare(
        self, before: SomeCloud, twin: SomeCloud, row: Row, reply: Reply, rounding: Rounding | None
    ) -> list[Comparison]:
        names = self.model.states
        cloud = _cloud(reply)[0]
        size = np.abs(twin.cloud) + np.abs(before.x) + np.ptp(twin.cloud, axis=0)
        slack = self.unit * (1 + self._coarseness(twin, row))
        return [
            *self._compare_resampling(before, twin, reply),
            Comparison(
                lambda i, k: f"{names[k]} of particle {i}",
                cloud,
                twin.cloud,
                self.unit * size + 1e-15,
                self.angles,
            ),
            self._compare_weights(before, twin, reply, slack),
            *self._compare_summary(twin, reply, rounding),
            *self._compare_readings(twin, reply, slack + self._sum_unit),
        ]

    def _compare_weights(
        self, before: SomeCloud, twin: SomeCloud, reply: Reply, slack: float
    ) -> Comparison:
        logs = np.maximum([_cloud(reply)[1], twin.log_weights], _LEAST_LOG_WEIGHT)
        depth = np.abs(logs[1]) + np.abs(np.maximum(before.log_weights, _LEAST_LOG_WEIGHT)).max()
        surprise = np.sqrt(2 * (np.abs(logs[1]) + min(abs(twin.log_likelihood), 1e30)))
        return Comparison(
            lambda i: f"the log weight of particle {i}",
            logs[0],
            logs[1],
            slack * (1 + surprise) + self.unit * depth,
            explanation=OVERFLOW_HINT * bool((logs[0] < logs[1] + _LEAST_LOG_WEIGHT / 2).any()),
        )

    def _coarseness(self, twin: SomeCloud, row: Row) -> float:
        """The readings' sizes in their own standard deviations, which magnify rounding."""
        total = 0.0
        for seen in twin.seen(row.z.tolist()):
            if not seen.sensor.known or twin.refusal is None:
                R = twin.evaluator.reading_noise(seen.sensor, seen.known)
                used = [j for j in seen.present if twin.outcomes[seen.sensor.first + j] == 1]
                total += sum(abs(seen.z[j]) / np.sqrt(R[j, j]) for j in used)
        return float(np.nan_to_num(total, posinf=0))

    def _compare_resampling(
        self, before: SomeCloud, twin: SomeCloud, reply: Reply
    ) -> list[Comparison]:
        """Accept the device's choices only where they are the twin's, or a near tie."""
        if twin.earlier_weights is before.earlier_weights:  # no prediction
            return []
        assert twin.led_to is not None
        n, ancestors, weights = twin.n, twin.led_to, twin.earlier_weights
        ess, limit = np.array([1 / np.square(weights).sum()]), twin.threshold * n
        justified = np.minimum(ess, limit) if len(ancestors) else np.maximum(ess, limit)
        comparisons = [
            Comparison(
                lambda _: "the decision to resample",
                justified,
                ess,
                3 * self._sum_unit * n,
                explanation="The figures are effective sample sizes.",
            )
        ]
        if len(ancestors):
            expected = self._justified(twin, ancestors).astype(float)
            chosen = reply.state["ancestors"].astype(float)
            comparisons.append(
                Comparison(lambda i: f"the resampling index of particle {i}", chosen, expected, 0.0)
            )
        return comparisons

    def _justified(self, twin: SomeCloud, ancestors: Indices) -> Indices:
        """The device's ancestors where they are right or a near tie, and else the twin's."""
        weights, slack = twin.earlier_weights, self._sum_unit
        whole = np.zeros(0, dtype=int)
        if twin.resampler == "residual":
            whole, weights = _whole_copies(weights * twin.n, ancestors, slack)
            slack *= twin.n
        rest, probes = ancestors[len(whole) :], twin.probes[len(whole) :]
        edges = np.cumsum(weights)
        inside = np.clip(probes * edges[-1], (edges - weights)[rest], edges[rest])
        tied = (np.abs(inside - probes * edges[-1]) <= slack) & (twin.earlier_weights[rest] > 0)
        return np.r_[whole, np.where(tied, rest, pick(weights, probes))]

    def _compare_summary(
        self, twin: SomeCloud, reply: Reply, rounding: Rounding | None
    ) -> list[Comparison]:
        """The mean and the variances, from the device's own cloud."""
        names, same = self.model.states, copy.copy(twin)
        same.cloud, same.log_weights = _cloud(reply)
        if rounding:
            same.cloud = rounding.array(same.cloud)
        mean, same._x = same.mean(), reply.x
        sd = spread(same.P)
        size = same.weights @ np.abs(same.cloud) + sd
        return [
            Comparison(names.__getitem__, reply.x, mean, self._sum_unit * size, self.angles),
            Comparison(
                lambda k: f"{names[k]}_sd",
                spread(reply.P),
                sd,
                self._sum_unit * sd + self.unit * size,
            ),
        ]

    def _follow(self, step: int, row: Row, reply: Reply) -> Filter:
        return self.twin

    def _measure(self, steps: slice, x: Stack) -> Difference | None:
        # Weights can fall on one particle, so the scale is the spread of all of them.
        scale = np.maximum(spread(self.twin.P), self.twin.cloud.std(axis=0))
        farthest = self._distances(steps, x).max(axis=1)
        self.disagreement[steps] = farthest * (spread(self.twin.P) / scale).min()
        return None


class ParticleJudge(CloudJudge[ParticleFilter]):
    filter_class = ParticleFilter
