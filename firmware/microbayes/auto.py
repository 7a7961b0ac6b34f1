"""Smooths one noisy number, with no settings. This file needs no other.

    f = AutoFilter()
    value = f(reading)

A dozen fixed-gain filters run side by side, and each counts by how well it has lately predicted.
"""

from math import exp, sqrt

# The gains for a level and for its rate: five for a wandering level, and seven for a moving one.
GAINS = (
    (0.006, 0.0), (0.035, 0.0), (0.14, 0.0), (0.45, 0.0), (0.97, 0.0),
    (0.015, 0.00011), (0.04, 0.0008), (0.09, 0.0042), (0.19, 0.02), (0.37, 0.085),
    (0.64, 0.32), (0.92, 1.03),
)  # fmt: skip
GATE = 5.0  # deviations
PATIENCE = 3  # outliers in a row, after which the next is a real step
WARM_UP = 8  # readings before the gate closes
KEPT = 0.995  # of a filter's score, at each reading
IGNORED = 6.0  # a score from which a filter's weight is not worth working out
WORST = 15.0  # a score: so that a filter which fell behind can soon lead again


class AutoFilter:
    """`value` and `rate` are the estimate, and `sd` and `rate_sd` their standard deviations."""

    def __init__(self, smoothness: float = 1.0) -> None:
        """Over 1 is smoother and later; under 1, quicker and noisier."""
        if not 0 < smoothness < 1e6:
            raise ValueError("smoothness must be above 0: try 0.3 or 5")
        self.smoothness = smoothness
        self.reset()

    def reset(self) -> None:
        self.value: float | None = None
        self.strikes = 0  # outliers in a row
        # For each filter: the last reading less its level, which keeps float32's digits; its
        # change in a usual step; its score, which is lowest for the best; and its gains.
        self._bank = [[0.0, 0.0, 0.0, gain, rate_gain] for gain, rate_gain in GAINS]
        self._count = self._age = 0  # readings used: in all, and since the last real step
        self._last = self._outlier = self._slope = self._variance = self._quantum = 0.0
        self._period = self._steps = self._best = 0.0

    def __call__(self, reading: "float | None", dt: "float | None" = None) -> "float | None":
        """None or NaN is no reading. Without dt, the rate is for each reading."""
        steps = 1.0 if dt is None else self._in_steps(dt)
        if self.value is not None:
            self._steps += steps
            self.value += self._slope * steps
        if reading is None or not abs(reading) < 1e18:
            return self.value
        reading = float(reading)  # an unsigned integer of NumPy's would wrap
        if self.value is None:
            self.value = self._last = reading
            self._count = self._age = 1
        elif self._is_believed(reading - self.value, reading - self._last):
            self._use(reading)
        return self.value

    def _in_steps(self, dt: float) -> float:
        if not 0 <= dt < 1e18:
            raise ValueError("dt is the time since the last reading: give 0 or more")
        if self.value is None or not dt:
            return 0.0
        before = self._period or dt
        self._period = before + (min(dt, 3 * before) - before) / min(self._count + 1, 20)
        return dt / self._period

    def _is_believed(self, error: float, change: float) -> bool:
        # A reading cannot be surer than the steps in which it comes.
        variance = self._variance + 0.08 * self._quantum * self._quantum
        is_new = change and not 0 < self._quantum <= abs(change)
        # A lone spike on a constant says nothing of those steps.
        if is_new and (self._quantum or self.strikes or self._count < WARM_UP):
            self._quantum = abs(change)
        squared = error * error
        if squared <= GATE * GATE * variance * max(self._steps, 1) or self._count < WARM_UP:
            self._variance += (squared - self._variance) / min(self._count, 50)
        elif self.strikes < PATIENCE or abs(error - self._outlier) > 0.6 * abs(error):
            self.strikes, self._outlier = self.strikes + 1, error
            self._variance *= 1.05 if self.strikes <= PATIENCE else 4
            return False
        else:
            for own in self._bank:
                own[0] -= error
            self._variance *= 1.5 if self._age > 5 else 8
            self._age = 0
        self.strikes = 0
        return True

    def _use(self, reading: float) -> None:
        change, steps, best = reading - self._last, self._steps, self._best
        if self._age < 1000:  # by then every gain is its own
            self._count, self._age = min(self._count + 1, 1000), self._age + 1
        count, age = self._count, self._age
        # No filter is slower than the mean since a real step, or a line through all the readings.
        least, line = 1 / age, 6 / count / (count + 1)
        line_gain = line * (2 * count - 1) / 3
        sharpness, shyness = 0.5 / (self._variance + 1e-36), 0.25 * (self.smoothness - 1)
        total = behind = slope = 0.0
        lowest, kept, ignored, worst = 1e30, KEPT, IGNORED, WORST
        for own in self._bank:
            lag, speed, score, gain, rate_gain = own
            if rate_gain:
                if rate_gain < line:
                    gain, rate_gain = line_gain, line
                error = change + lag - speed * steps
                own[1] = speed = speed + rate_gain * (error / steps if steps > 1 else error)
            else:
                error = change + lag
            own[0] = lag = error - error * (gain if gain > least else least)
            score -= best
            if score < ignored:
                weight = exp(-score)
                total += weight
                behind += weight * lag
                slope += weight * speed
            elif score > worst:
                score = worst
            score = kept * score + sharpness * error * error
            own[2] = score = score + shyness * gain if shyness else score
            if score < lowest:
                lowest = score
        self._last, self._steps, self._best = reading, 0.0, lowest
        self.value, self._slope = reading - behind / total, slope / total

    @property
    def rate(self) -> float:
        return self._slope / (self._period or 1)

    @property
    def sd(self) -> float:
        return self._deviations()[0]

    @property
    def rate_sd(self) -> float:
        return self._deviations()[1] / (self._period or 1)

    def _deviations(self) -> "tuple[float, float]":
        """What each filter would have if it were the right one, and how far they are apart."""
        variance = self._variance + 0.08 * self._quantum * self._quantum
        total = level = rate = 0.0
        for lag, speed, score, gain, rate_gain in self._bank:
            weight, gain = exp(self._best - score), max(gain, 1 / max(self._age, 2))
            apart = self._last - lag + speed * self._steps - (self.value or 0.0)
            moving = (rate_gain * (gain - rate_gain / 2) if rate_gain else gain * gain) * variance
            growth = moving * self._steps * (self._steps if rate_gain else 1)
            total += weight
            level += weight * (gain * (1 - gain / 2) * variance + growth + apart * apart)
            rate += weight * (moving + (speed - self._slope) ** 2)
        return sqrt(level / total), sqrt(rate / total)
