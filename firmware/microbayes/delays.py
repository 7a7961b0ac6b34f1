"""Remembers how far the state has lately moved, so that a late reading meets the state of its time.

The last stretch of the longest delay is cut into slots, whatever the rate. A slot holds what the
motion added to each state that a late sensor observes.
"""

from math import floor

from microbayes.health import observed_states

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.errorstate import ErrorStateModel
    from microbayes.shapes import Vector

SLOTS = 9
# Slots close by whole ticks, so that rounding cannot close one a step sooner on another engine.
TICKS_A_SECOND = 65536.0


def followed(model: "ErrorStateModel") -> "list[int]":
    """The errors that a late sensor observes."""
    observed = observed_states(model)
    states = [k for sensor in model.late for place in sensor.places for k in observed[place]]
    for k in model.rotation_at:
        if any(k + j in states for j in range(4)):
            states += range(k, k + 4)
    return [i for i, k in enumerate(model.uncertain) if k in states]


def sizes(model: "ErrorStateModel") -> "list[tuple[str, int]]":
    """The lists that a Trail keeps."""
    width = len(followed(model))
    trend = width * len(model.uncertain)
    return [("open", 2), ("spans", SLOTS), ("moves", SLOTS * width), ("trend", trend)]


class Trail:
    open: "Vector"  # the slot that is being filled, and its ticks
    spans: "Vector"  # each slot's seconds
    moves: "Vector"  # by slot
    trend: "Vector"  # the mean of (F - I) / dt over the delay, for each error that is followed

    def __init__(self, model: "ErrorStateModel") -> None:
        self.followed, self.errors = followed(model), len(model.uncertain)

    def record(self, change: "Vector", dt: float, delay: float) -> None:
        width, slot = len(self.followed), int(self.open[0])
        if self.open[1] * (SLOTS - 1) > delay * TICKS_A_SECOND:
            slot = slot + 1 if slot < SLOTS - 1 else 0
            self.open[0], self.open[1], self.spans[slot] = slot, 0.0, 0.0
            for j in range(width):
                self.moves[slot * width + j] = 0.0
        self.open[1] += floor(min(dt, 100.0) * TICKS_A_SECOND)
        self.spans[slot] += dt
        for j, i in enumerate(self.followed):
            self.moves[slot * width + j] += change[i]

    def fade_trend(self, dt: float, delay: float) -> float:
        """Returns the weight of a new F - I. Alone, that gets signs wrong when a motion sets in."""
        rate = 1 / (dt + delay) if dt + delay > 0 else 0.0
        kept = delay * rate
        for place in self.each(len(self.followed) * self.errors):
            self.trend[place] *= kept
        return rate

    def back(self, slot: int, delay: float, error: "Vector") -> None:
        """Fill `error` with what leads to the state `delay` seconds before `slot` ends."""
        width, left = len(self.followed), SLOTS
        for i in self.followed:
            error[i] = 0.0
        while left > 0 and delay > 0:
            span = self.spans[slot]
            share = delay / span if delay < span else 1.0
            for j, i in enumerate(self.followed):
                error[i] -= share * self.moves[slot * width + j]
            delay -= span
            slot, left = slot - 1 if slot > 0 else SLOTS - 1, left - 1

    def look_back(self, j: int, weight: float, h: "Vector") -> None:
        """Between P's moment and the reading's, an error in a speed becomes one in a position."""
        for k in self.each(self.errors):
            h[k] -= weight * self.trend[j * self.errors + k]

    def correct(self, shift: "Vector", lag: float, rates: "Vector") -> None:
        """A corrected speed would have made other moves: in each slot, and in the `lag` since P."""
        width = len(self.followed)
        for j in self.each(width):
            rate = 0.0
            for k in self.each(self.errors):
                rate += self.trend[j * self.errors + k] * shift[k]
            for slot in self.each(SLOTS):
                self.moves[slot * width + j] += rate * self.spans[slot]
            rates[j] = rate
        for j, i in enumerate(self.followed):
            shift[i] += lag * rates[j]

    each = staticmethod(range)  # the compiler keeps these as loops
