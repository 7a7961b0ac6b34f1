"""Runs an error-state model's native float32 code over long logs, and scores it."""

from dataclasses import dataclass

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from microbayes_host.engines.install import choose_engine, install
from microbayes_host.logs import write_csv
from microbayes_host.logs.geography import Plane
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.inertial import attitude_errors

_ON_THE_DEVICE = """
from struct import unpack
def take(block):
    for k in range(0, len(block), 4 * {width}):
        row = unpack("<{width}f", block[k : k + 4 * {width}])
        f.step(row[{z}:], row[1:{z}], row[0])
    return bytes(f._x) + bytes(f._D) + bytes(f._U) + bytes([f.lost, f.refused > 0, 0, 0])
"""
IMU = ("gx", "gy", "gz", "ax", "ay", "az")


@dataclass
class Run:
    """The filter after some of the rows. `run["name"]` is a state."""

    rows: np.ndarray
    states: dict
    sd: dict
    lost: np.ndarray

    def __getitem__(self, names):
        return np.column_stack([self.states[name] for name in names.split()])

    def deviations(self, names):
        return np.column_stack([self.sd[name] for name in names.split()])

    def attitude_errors(self, truth):
        return attitude_errors(self["qw qx qy qz"], truth[self.rows])


class Native:
    """One build, for many runs."""

    def __init__(self, device, model):
        self.device, file, spec = device, load_model(model), FilterSpec()
        self.model = model = file.model
        device.reset()
        install(device, file, spec, choose_engine(device.info, file, spec, "native"))
        z = 1 + len(model.inputs)
        device.execute(_ON_THE_DEVICE.format(z=z, width=z + len(model.readings + model.known)))

    def run(self, z, u, dt, rows=None, **settings):
        """`rows` are those to report, at most 16 apart."""
        self.device.execute(f"f = type(f)(**{settings})")
        table = np.c_[np.broadcast_to(dt, len(z)), u, z].astype("<f4")
        rows = np.arange(0, len(z), 15) if rows is None else rows
        blocks = [block.tobytes() for block in np.split(table, rows + 1)[:-1]]
        replies = np.frombuffer(b"".join(self.device.stream("take", blocks)), "u1")
        replies, model = replies.reshape(len(rows), -1), self.model
        assert not replies[-1, -3], "a step was refused"
        n = len(model.uncertain)
        numbers = replies[:, :-4].copy().view("<f4").astype(float)
        x, D, above = np.split(numbers, [len(model.states), len(model.states) + n], axis=1)
        U = np.zeros((len(rows), n, n)) + np.eye(n)
        U[(..., *np.tril_indices(n, -1)[::-1])] = above
        sd = np.sqrt((U * U * D[:, None]).sum(axis=2))
        uncertain = dict(zip([model.states[k] for k in model.uncertain], sd.T, strict=True))
        return Run(rows, dict(zip(model.states, x.T, strict=True)), uncertain, replies[:, -4] > 0)


def rms(errors):
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))


def within_three(errors, deviations):
    return float(np.mean(np.abs(errors) < 3 * deviations))


class Trial:
    """One of BROAD's, scored where it moves."""

    def __init__(self, path):
        data = loadmat(path)
        self.name, self.dt = path.name[:2], 1 / data["sampling_rate"].item()
        self.gyro, self.accel, self.mag = (data[f"imu_{name}"] for name in ("gyr", "acc", "mag"))
        self.is_scored = np.isfinite(data["opt_quat"]).all(axis=1) & (data["movement"].ravel() > 0)
        quaternions = np.where(self.is_scored[:, None], data["opt_quat"], 1.0)
        self.truth = Rotation.from_quat(quaternions, scalar_first=True)

    def score(self, native, corrected=None):
        """Degrees of error, and the share within three deviations."""
        gyro, accel, mag = corrected or (self.gyro, self.accel, self.mag)
        run = native.run(np.c_[accel, mag], gyro, self.dt)
        scored = self.is_scored[run.rows]
        errors = run.attitude_errors(self.truth)[scored]
        return np.degrees(rms(errors)), within_three(errors, run.deviations("qx qy qz")[scored])


def write_imu_log(path, t, imu, mag=None, **others):
    columns = dict(zip(IMU, imu.T, strict=True))
    columns |= {} if mag is None else dict(zip(("mx", "my", "mz"), mag.T, strict=True))
    write_csv(path, {"t": t.round(6), **{k: v.round(6) for k, v in columns.items()}, **others})
    return path


def with_iron(random, mag):
    """Through made-up hard and soft iron."""
    stretch = random.normal(0, 0.05, (3, 3))
    return mag @ (np.eye(3) + stretch + stretch.T) + random.normal(0, 25, 3)


def corrected(settings, gyro, accel, mag):
    def applied(letter, values):
        names = [letter + axis for axis in "xyz"]
        matrix = [[settings.get(f"{a}_from_{b}", a == b) for b in names] for a in names]
        return (values - [settings.get(f"{a}_offset", 0) for a in names]) @ np.transpose(matrix)

    return applied("g", gyro), applied("a", accel), applied("m", mag)


def navigation_table(path, fixes, without=()):
    """z for `navigation`, and the true east and north on its map."""
    starts = path.t == 0
    plane = Plane.at_first_fixes(fixes["lat"], fixes["lon"], starts).from_the_first_row(starts)
    z = [*plane.metres(fixes["lat"], fixes["lon"]).values()]
    for name in ("altitude", "velocity_east", "velocity_north"):
        z.append(np.full(len(starts), np.nan) if name.startswith(without) else fixes[name])
    truth = np.column_stack([*plane.metres(fixes["true_lat"], fixes["true_lon"]).values()])
    return np.c_[(*z, np.nan_to_num(fixes["accuracy"]), 0 * path.t)], truth


def through_the_gaps(native, log, delay=0.0, told=0.0):
    """For the rows of drive.csv: metres of error with no fix, and the share within 3 deviations."""
    truth, z = np.c_[log.truth["east"], log.truth["north"]], log.z
    is_gap = np.isfinite(truth[:, 0]) & np.isnan(z[:, 0])
    if delay:
        fixes, z = np.flatnonzero(np.isfinite(z[:, 0])), np.full_like(z, np.nan)
        later = np.searchsorted(log.t, log.t[fixes] + delay - 1e-4)
        z[np.minimum(later, len(z) - 1)] = log.z[fixes]
    rows = np.flatnonzero(is_gap | (np.arange(len(z)) % 15 == 0))
    run = native.run(z, log.u, log.dt, rows, gps_delay=told, latitude=float(log.plane.lat[0]))
    errors = (run["east north"] - truth[rows])[is_gap[rows]]
    return rms(errors), within_three(errors, run.deviations("east north")[is_gap[rows]])
