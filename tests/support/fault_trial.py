"""Throws seeded faults at the ready-made models, and scores each run against the truth."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from microbayes_host import check, run, simulate
from microbayes_host.logs import write_csv
from microbayes_host.trust.evidence import longest_run

KINDS = ("burst", "dropout", "error code", "stuck", "clipping", "gap", "kidnapping")
# For each model, the states that a user acts on, and the steps in seconds to try.
MODELS = {
    "level": (("level",), (0.01, 1, 60)),
    "motion": (("position",), (0.005, 0.05, 1)),
    "gps": (("east", "north"), (0.1, 1)),
    "gps_accuracy": (("east", "north"), (0.1, 1)),
    "altitude": (("altitude",), (0.01, 0.05)),
    "beacons": (("x", "y"), (0.05, 0.2)),
    "tilt": (("up_x", "up_y", "up_z"), (0.005, 0.02)),
    "growth": (("x",), (1,)),
}
ROWS, LONG = 900, 50
# For the simulation alone, where a model allows for more than a real sensor does.
_CALM = {
    "tilt": {"shaking": 0.05},
    "altitude": {"agility": 0.0},
    "gps_accuracy": {"east_sd": 2.0, "north_sd": 2.0},
}


@dataclass
class Score:
    worst: float  # the largest error after the fault has ended, in a reading's noise
    rows_to_return: int  # from the fault's end until it is within 5 deviations for 20 rows
    wrong_for_long: bool
    lost: bool  # during the longest wrong stretch, or just before it
    trusted: bool
    agrees: bool = True

    @property
    def unflagged(self):
        return self.wrong_for_long and not self.lost and self.trusted


def _settings(name, random):
    if name in ("level", "motion"):
        unit = 10.0 ** random.integers(-4, 5)
        return {"q": 0.1 * unit**2, "r": 0.01 * unit**2}
    return {"gps": {"q": 0.05}, "gps_accuracy": {"q": 0.05}}.get(name, {})


def _spliced(first, second, row):
    z, x = first.z.copy(), first.x.copy()
    z[row:], x[row:] = second.z[row:], second.x[row:]
    return replace(first, z=z, x=x)


def _with_fault(kind, path, other, random):
    """The faulty path, the rows that are kept, and the first row after the fault."""
    m, start = len(path.model.readings), int(random.integers(200, 300))
    z, u, kept = path.z.copy(), path.u.copy(), np.ones(ROWS, bool)
    stop = start + int(random.integers(1, 40) if kind == "burst" else random.integers(20, 150))
    readings, rows = z[:, :m], slice(start, stop)
    noise = _noise(path)
    if kind == "burst":
        readings[rows] += noise * random.choice([-1, 1]) * 10 ** random.uniform(1.3, 3)
    elif kind == "dropout":
        readings[rows] = np.nan
    elif kind == "error code":
        readings[rows] += random.choice([0, 8190 * noise]) - readings[rows]
    elif kind == "stuck":
        readings[rows] = readings[start]
    elif kind == "clipping":
        clipped = u if path.model.feedback else readings
        limits = np.percentile(clipped[rows], [30, 70], axis=0)
        clipped[rows] = np.clip(clipped[rows], *limits)
    elif kind == "gap":
        kept[rows] = False
    else:
        return _spliced(path, other, start), kept, start
    return replace(path, z=z, u=u), kept, int(kept[:stop].sum())


def _noise(path):
    model = path.model
    known = path.z[0, model.sensors[0].known_at].tolist()
    return float(np.sqrt(np.max(model.reading_noise(model.sensors[0], known))))


@functools.lru_cache(maxsize=128)
def _paths(name, seed):
    """The filter's settings, a path, and one from elsewhere to be carried to."""
    random = np.random.default_rng([seed, list(MODELS).index(name)])
    dt, settings = float(random.choice(MODELS[name][1])), _settings(name, random)
    calm = settings | _CALM.get(name, {})
    return settings, *(
        simulate(name, ROWS, int(random.integers(1e6)), dt=dt, settings=calm | start)
        for start in ({}, _elsewhere(name, settings, random))
    )


def attempt(name, kind, seed, folder, device=None):
    """On the device's native engine if one is given, else in the twin. The log has no truth."""
    random, states = np.random.default_rng([seed, KINDS.index(kind)]), MODELS[name][0]
    settings, path, other = _paths(name, seed)
    path, kept, end = _with_fault(kind, path, other, random)
    columns = {name: values[kept] for name, values in path.columns().items()}
    write_csv(folder / "trial.csv", {k: v for k, v in columns.items() if not k.startswith("true_")})
    options = {"settings": settings, "filter": "particle" if name == "growth" else "kalman"}
    if device:
        result = check(name, folder / "trial.csv", device=device, engine="native", **options)
    else:
        result = run(name, folder / "trial.csv", **options)
    places = [path.model.states.index(state) for state in states]
    truth = path.x[kept][: result.steps, places]
    if result.rows.plane:  # whose origin is the first fix
        metres = result.rows.plane.metres(columns["true_lat"], columns["true_lon"])
        truth = np.column_stack([metres[state] for state in states])[: result.steps]
    errors = np.linalg.norm(result.estimates.x[:, places] - truth, axis=1)
    wrong = errors > 5 * np.linalg.norm(result.estimates.sd[:, places], axis=1)
    stretch, back = longest_run(wrong), end
    while wrong[back : back + 20].any():
        back += 1
    return Score(
        errors[end:].max(initial=0) / (_noise(path) / 9.81 if name == "tilt" else _noise(path)),
        back - end,
        stretch.stop - stretch.start >= LONG,
        bool(result.estimates.lost[max(stretch.start - 10, 0) : stretch.stop].any()),
        result.trusted,
        getattr(result, "passed", True),
    )


def _elsewhere(name, settings, random):
    far = random.choice([-1, 1]) * 10 ** random.uniform(1.3, 3)
    if name == "tilt":
        up = random.normal(size=3)
        return dict(zip(MODELS[name][0], up / np.linalg.norm(up), strict=True))
    if name == "beacons":
        return {"x": random.uniform(-10, 10), "y": random.uniform(-10, 10), "heading": 2.0}
    return {MODELS[name][0][0]: far * settings.get("r", 1.0) ** 0.5}
