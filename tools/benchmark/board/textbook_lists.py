"""Baselines on plain lists, as someone with a textbook and stock firmware would write them."""

from math import cos, exp, log, pi, sin, sqrt
from random import random


def transpose(A: list) -> list:
    return list(zip(*A))


def multiply(A: list, B: list) -> list:
    product = []
    inner, columns = len(B), len(B[0])
    for row in A:
        result = []
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += row[k] * B[k][j]
            result.append(total)
        product.append(result)
    return product


def add(A: list, B: list, sign: int = 1) -> list:
    result = []
    for i in range(len(A)):
        row, other = list(A[i]), B[i]
        for j in range(len(row)):
            row[j] = row[j] + other[j] if sign > 0 else row[j] - other[j]
        result.append(row)
    return result


def inverse(S: list) -> list:
    """Gauss-Jordan. A covariance needs no pivoting."""
    n = len(S)
    if n == 1:
        return [[1 / S[0][0]]]
    rows = [row + [float(i == j) for j in range(n)] for i, row in enumerate(S)]
    for i in range(n):
        pivot = rows[i][i]
        rows[i] = lead = [value / pivot for value in rows[i]]
        for k in range(n):
            if k != i:
                factor = rows[k][i]
                rows[k] = [a - factor * b for a, b in zip(rows[k], lead)]
    return [row[n:] for row in rows]


class Kalman:
    def __init__(self, F: list, H: list, Q: list, R: list, x: list, P: list) -> None:
        self.F, self.H, self.Q, self.R, self.P = F, H, Q, R, P
        self.Ft, self.Ht, self.x = transpose(F), transpose(H), [[value] for value in x]

    def step(self, z: list) -> None:
        x = multiply(self.F, self.x)
        P = add(multiply(multiply(self.F, self.P), self.Ft), self.Q)
        PHt = multiply(P, self.Ht)
        K = multiply(PHt, inverse(add(multiply(self.H, PHt), self.R)))
        self.x = add(x, multiply(K, add([[value] for value in z], multiply(self.H, x), -1)))
        self.P = add(P, multiply(K, multiply(self.H, P)), -1)


def gauss_pair() -> tuple:
    """Box-Muller, keeping both results."""
    radius, angle = sqrt(-2 * log(1 - random())), 2 * pi * random()
    return radius * cos(angle), radius * sin(angle)


class Particles:
    """SIR for the `beacons` model: move, weigh one range, mean, systematic resampling."""

    def __init__(self, n: int, spreads: list, noise: list, range_noise: float) -> None:
        self.particles = [
            [sd * draw for sd, draw in zip(spreads, gauss_pair() + gauss_pair())] for _ in range(n)
        ]
        self.noise, self.range_noise = noise, range_noise
        self.x = [0.0] * 4

    def step(self, z: list, u: list, dt: float) -> None:
        reading, beacon_x, beacon_y = z
        distance, turn = u
        slip, _, veer, drift = self.noise
        moved, weights = [], []
        for x, y, heading, scale in self.particles:
            a, b = gauss_pair()
            c, d = gauss_pair()
            course = heading + 0.5 * turn
            x += distance * cos(course) + slip * a
            y += distance * sin(course) + slip * b
            scale += drift * d
            moved.append((x, y, heading + turn + veer * c, scale))
            east, north = x - beacon_x, y - beacon_y
            error = (reading - sqrt(east * east + north * north) * (1 + scale)) / self.range_noise
            weights.append(exp(-0.5 * error * error))
        total = sum(weights)
        self.x = [sum(w * p[k] for w, p in zip(weights, moved)) / total for k in range(4)]
        n = len(moved)
        spacing = total / n
        probe, edge, j = random() * spacing, weights[0], 0
        for i in range(n):
            while edge < probe and j < n - 1:
                j += 1
                edge += weights[j]
            self.particles[i] = moved[j]  # type: ignore[call-overload]
            probe += spacing
