"""The particles' paths over the last few steps, traced through their ancestors."""

from array import array

from microbayes.ud import EPSILON

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any


class History:
    """Call `record()` after each step of a particle filter. Its storage is allocated once."""

    def __init__(self, pf: "Any", window: int) -> None:
        if not (isinstance(window, int) and window > 0):
            raise ValueError("window must be a whole number of steps, 1 or more")
        self._pf = pf
        code, blank = "f" if EPSILON > 1e-10 else "d", [0] * pf.n
        self._clouds = [[array(code, blank) for _ in pf.x] for _ in range(window)]
        self._parents = [array("H", blank) for _ in range(window)]
        self.clear()

    def clear(self) -> None:
        """Forget all steps, as is needed after the filter's reset."""
        self._steps, self._resampled = 0, self._pf.resampled

    def record(self) -> None:
        pf, slot = self._pf, self._steps % len(self._parents)
        if self._steps and not 0 <= pf.resampled - self._resampled <= 1:
            raise ValueError("call record() after every step, and clear() after a reset")
        cloud = getattr(pf, "_cloud", None)
        ancestors = cloud.ancestors if cloud else pf._ancestors
        for i in range(pf.n):
            self._parents[slot][i] = ancestors[i] if pf.resampled != self._resampled else i
        for kept, values in zip(self._clouds[slot], pf.particles):
            for i, value in enumerate(values):
                kept[i] = value
        self._steps, self._resampled = self._steps + 1, pf.resampled

    def path(self, particle: "int | None" = None) -> list:
        """A particle's states, the oldest first. By default, the heaviest particle's."""
        if particle is None:
            weights = list(self._pf.weights)
            particle = weights.index(max(weights))
        states, window = [], len(self._parents)
        for step in range(self._steps - 1, max(self._steps - window, 0) - 1, -1):
            states.append([values[particle] for values in self._clouds[step % window]])
            particle = self._parents[step % window][particle]
        return states[::-1]
