"""Keeps each reading's record at the gate, and decides when the filter is lost.

Loaded only for a model with a gate, `misfit` or `restart`. docs/recovery.md gives the reasons.
"""

import microbayes
from microbayes.base import MISSING, RECOVERED, REJECTED, USED
from microbayes.domain import attempt, require_finite

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call, Filter
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Vector

# A lost filter is found again after this many readings that fit.
PROBATION = 8
# A reading vouches for the estimate against this many outliers of the others.
VOUCHES = 200.0
# A correction is a swing if its innovation, squared, is over this many reading variances.
SWING = 12.0
SWING_LASTS = 20.0  # readings
# A reading this many deviations off, squared, contradicts the estimate even within a wide gate.
STRAINING = 36.0
# The lists of floats that a Health keeps, in the order in which they are saved.
RECORDS = (
    "strikes", "outlier", "jump", "vouches", "swing", "peak", "swing_left", "strain",
    "waited", "suspect", "witness",
)  # fmt: skip


def observed_states(model: "Model") -> "list[list[int]]":
    """For each reading, the states on which it depends."""
    observed: list[list[int]] = [[] for _ in model.readings]
    x = [value + 0.3183 for value in model.x]
    for sensor in model.sensors:
        known = [1.0] * len(sensor.known)
        for i, value in enumerate(x):
            probe = x[:i] + [value + 0.1 * (1 + abs(value))] + x[i + 1 :]
            try:
                pairs = zip(model.expect(sensor, x, known), model.expect(sensor, probe, known))
                changes = [before != after for before, after in pairs]
            except Exception:  # the made-up point is outside the model's domain
                changes = [True] * len(sensor.places)
            for k, has_changed in zip(sensor.places, changes):
                observed[k] += [i] if has_changed else []
    return observed


def peers_of(observed: "list[list[int]]") -> "list[list[int]]":
    """For each reading, the others that observe one of its states."""
    return [
        [j for j, theirs in enumerate(observed) if j != k and any(i in theirs for i in ours)]
        for k, ours in enumerate(observed)
    ]


class Health:
    """Each list has an entry for each reading. Nothing changes until the step is committed."""

    strikes: "Vector"  # up by one for a rejected reading, and down by one for a used one
    outlier: "Vector"  # the last innovation, if it was rejected
    jump: "Vector"  # the innovation of a reset, while its probation lasts
    vouches: "Vector"
    swing: "Vector"  # the innovation of a large correction
    peak: "Vector"  # the reading that caused it
    swing_left: "Vector"
    strain: "Vector"  # how many readings in a row were used, though far off
    waited: "Vector"  # seconds since the last reading; this and the next two are misfit.py's
    suspect: "Vector"  # the last source that did not fit
    witness: "Vector"  # the last that did

    def __init__(self, model: "Model") -> None:
        m = len(model.readings)
        for name in RECORDS:
            setattr(self, name, [0.0] * m)
        self.probation = [0] * m
        # Whether any record is running, so that a calm step need not look at them.
        self.unsettled = [0] * m
        self.observed = observed_states(model)
        self.peers = peers_of(self.observed)

    def lists(self) -> list:
        """For microbayes.state."""
        return [getattr(self, name) for name in RECORDS] + [self.probation, self.unsettled]

    def judge(self, model: "Model", call: "Call", k: int, y: float, S: float, r: float) -> int:
        """USED, REJECTED, or RECOVERED for one that passes the gate only to confirm an outlier."""
        gate = model.gate
        if gate is None:
            return USED
        require_finite(y, S)
        is_far = y * y > gate * gate * S and gate > 0
        if not any(k in s.places for s in model.sensors if s.judges_itself):
            call.swings[k] = y * y > SWING * r and gate > 0
            if self.unsettled[k] and gate > 0:
                return self._reconsider(k, y, call.z[k], is_far)
        return REJECTED if is_far else USED

    def _reconsider(self, k: int, y: float, z: float, is_far: bool) -> int:
        if not is_far:
            return RECOVERED if self._repeats_outlier(k, y) else USED
        # An estimate that has run on past the reading that pushed it is itself the outlier.
        swing, overshoot = self.swing[k], z - y - self.peak[k]
        pulls_back = y * swing < 0 and abs(y) < 3 * abs(swing)
        return USED if pulls_back and overshoot * swing > 0.05 * swing * swing else REJECTED

    def _repeats_outlier(self, k: int, y: float) -> bool:
        last = self.outlier[k]
        return abs(y - last) < abs(y) and abs(y) < 3 * abs(last)

    def review(self, f: "Filter", call: "Call") -> None:
        """Note a committed step's outcomes, and start the filter again where they call for it."""
        for sensor in f.model.sensors:
            if sensor.judges_itself:
                microbayes.misfit.review(self, f, call, sensor)
                continue
            for k in sensor.places:
                outcome = call.outcomes[k]
                if self.peers[k] and outcome != MISSING:
                    self.vouches[k] = VOUCHES
                if outcome >= REJECTED:
                    call.outcomes[k] = self._review_outlier(f, call, sensor, k)
                elif outcome == USED and (self.unsettled[k] or call.swings[k]):
                    given = call.innovations[k], call.variances[k], call.z[k], call.swings[k]
                    self._note_use(k, f.model.patience, *given)

    def _note_use(
        self, k: int, patience: float, y: float, S: float, z: float, is_swing: bool
    ) -> None:
        self.strikes[k] = strikes = max(self.strikes[k] - 1, 0.0)
        self.outlier[k] = 0.0
        self.serve_probation(k)
        if is_swing and y * y > STRAINING * S:
            self.strain[k] = min(self.strain[k], patience) + 1
            if self.strain[k] > patience:
                self.probation[k] = PROBATION
        else:
            self.strain[k] = 0.0
        left = self.swing_left[k] - 1
        if left <= 0:
            self.swing[k] = left = 0.0
        if is_swing and abs(y) > abs(self.swing[k]):
            self.swing[k], self.peak[k], left = y, z, SWING_LASTS
        self.swing_left[k] = left
        self.unsettled[k] = 1 if strikes > 0 or left > 0 or self.probation[k] else 0

    def serve_probation(self, k: int) -> None:
        if self.probation[k] > 1:
            self.probation[k] -= 1
        else:
            self.probation[k], self.jump[k] = 0, 0.0

    def _review_outlier(self, f: "Filter", call: "Call", sensor: "Sensor", k: int) -> int:
        y, patience = call.innovations[k], f.model.patience
        # A second jump the same way means that something unobserved is wrong too, such as a speed.
        again = y * self.jump[k] > 0
        is_urgent = again or call.outcomes[k] == RECOVERED
        is_due = self._strike(k, y, patience, is_urgent, self._is_outvoted(k, patience))
        if is_due and attempt(f._recover, call, sensor, k, again):
            self.note_restart(k, y)
            return RECOVERED
        return REJECTED

    def _strike(
        self, k: int, y: float, patience: float, is_urgent: bool, is_outvoted: bool
    ) -> bool:
        """Whether it is time to go to the reading. Outliers that disagree get twice the time."""
        repeats = self._repeats_outlier(k, y)
        self.strikes[k] = strikes = min(self.strikes[k], 2 * patience + 1) + 1
        self.outlier[k], self.unsettled[k] = y, 1
        if is_outvoted:
            self.probation[k] = 0
            return False
        if strikes > patience:
            self.probation[k] = PROBATION
        return strikes > 2 * patience or (repeats and (is_urgent or strikes > patience))

    def _is_outvoted(self, k: int, patience: float) -> bool:
        """Whether enough other readings bear out the estimate to put the fault on this one."""
        votes = 0
        for j in self.peers[k]:
            if self.vouches[j] > 0:
                self.vouches[j] -= 1
                votes += -1 if 2 * self.strikes[j] > patience else 1
        return votes >= max(len(self.observed[k]), 1)

    def note_restart(self, k: int, jump: float) -> None:
        self.strikes[k] = self.outlier[k] = self.swing[k] = self.strain[k] = 0.0
        self.jump[k], self.probation[k] = jump, PROBATION
