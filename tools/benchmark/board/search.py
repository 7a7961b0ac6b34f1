"""Looks for a lost robot once for each seed, and prints each run's RMS error."""

from lost_robot_particle import ParticleFilter
from rows import ROWS  # for each: z (3), u (2), dt, and the true x and y


def search(seeds: int) -> None:
    for seed in range(seeds):
        f, total, count = ParticleFilter(seed=seed), 0, 0
        for k in range(0, len(ROWS), 8):
            row = ROWS[k : k + 8]
            f.step(row[:3], row[3:5], row[5])
            if 2 * k >= len(ROWS) and row[6] == row[6]:
                total, count = total + (f.x[0] - row[6]) ** 2 + (f.x[1] - row[7]) ** 2, count + 1
        print((total / count) ** 0.5)
