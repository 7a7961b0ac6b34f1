"""The Kalman algebra of many rows at once, each from a state and a covariance that are given.

It covers only an ordinary step, which predicts and then uses every reading that is there. Whether
a step is ordinary is for a filter to say, by taking it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microbayes.model import Model, square
from microbayes_host.twin.base import Motion, Row, Seen
from microbayes_host.twin.evaluation import FLOOR
from microbayes_host.twin.kalman import SHARP, KalmanFilter, Moments
from microbayes_host.twin.replaying import ReplayingEvaluator
from microbayes_host.twin.shapes import Stack
from microbayes_host.twin.square_root import upper_root


class Batch(NamedTuple):
    """Its numbers are NaN for a row that needs more than the plain equations."""

    present: Stack
    moments: Moments
    surprises: Stack
    log_likelihoods: Stack


class BatchKalmanFilter(KalmanFilter):
    evaluator: ReplayingEvaluator

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.evaluator = ReplayingEvaluator(model)

    def work_out(self, rows: Sequence[Row], x: Stack, P: Stack, feedback: list[float]) -> Batch:
        """`x` and `P` hold the estimate before each row, and `feedback` that before the first."""
        readings = [self._readings(row.z) for row in rows]
        motions, seen = self._motions(rows, readings, feedback), [self.seen(z) for z in readings]
        x, P_prior = self._predict_all(x.copy(), P.copy(), motions)
        y, H, R, present = self._observe_all(x, seen)
        HP = H @ P_prior
        S = HP @ H.mT + R
        whiten = _whiteners(S)
        sharp = (_diagonals(S) > SHARP * _diagonals(R)).any(axis=1)
        whiten[sharp | np.isnan(_whiteners(R)).any(axis=(1, 2)) | bool(self.model.bounded)] = np.nan
        K = (whiten @ HP).mT @ whiten
        kept = self._identity - K @ H
        x, P = self.wrapped(x + _times(K, y)), kept @ P_prior @ kept.mT + K @ R @ K.mT
        surprises, variances = np.abs(_times(whiten, y)), _diagonals(whiten) ** -2
        terms = present * (surprises**2 + np.log(math.tau * variances))
        moments = Moments(x, P, P_prior, present * variances)
        return Batch(present, moments, surprises, -0.5 * terms.sum(axis=1))

    def _motions(
        self, rows: Sequence[Row], readings: list[list[float]], feedback: list[float]
    ) -> list[Motion | None]:
        motions: list[Motion | None] = []
        for row, z in zip(rows, readings, strict=True):
            u, dt = self._motion(row.u, row.dt)
            motions.append((u + feedback, dt) if self._moves(dt) else None)
            feedback = self._held(feedback, z)
        return motions

    def _predict_all(self, x: Stack, P: Stack, motions: list[Motion | None]) -> tuple[Stack, Stack]:
        moving = {i: motion for i, motion in enumerate(motions) if motion}
        if rows := list(moving):
            given = np.array([[*u, dt] for u, dt in moving.values()])
            Q = self._noises(x[rows], given)
            x[rows], F = self.evaluator.linearise_all(None, x[rows], given)
            P[rows] = F @ P[rows] @ F.mT + Q
        return x, P

    def _noises(self, x: Stack, given: Stack) -> Stack:
        """Q for each row, from its state and its u and dt. NaN leaves a row to be taken alone."""
        n, model = x.shape[1], self.model

        def entries(values: list[float]) -> list[float]:
            return sum(square(model.process_noise(values[:n], values[n:-1], values[-1])), [])

        try:
            Q = self.evaluator.each(entries, np.hstack([x, given]), n * n).reshape(-1, n, n)
        except Exception:  # it comes again when the row is taken by itself
            return np.full((len(x), n, n), np.nan)
        is_sound = np.isfinite(upper_root(Q)).all(axis=(1, 2), keepdims=True)
        return np.where(is_sound, Q + FLOOR * self._identity, np.nan)

    def _observe_all(self, x: Stack, seen: list[list[Seen]]) -> tuple[Stack, Stack, Stack, Stack]:
        """y, H, R, and which readings are there. A missing one says nothing, with a noise of 1."""
        count, m = len(x), len(self.model.readings)
        y, H, R = np.zeros((count, m)), np.zeros((count, m, x.shape[1])), np.zeros((count, m, m))
        present = np.zeros((count, m), bool)
        for sensor in self.model.sensors:
            own = {i: one for i, ones in enumerate(seen) for one in ones if one.sensor is sensor}
            if not (rows := list(own)):
                continue
            places = slice(sensor.first, sensor.first + len(sensor.readings))
            known = np.array([one.known for one in own.values()])
            expected, H[rows, places] = self.evaluator.linearise_all(sensor, x[rows], known)
            z = np.array([one.z for one in own.values()])
            y[rows, places] = self._residuals(sensor, z, expected)
            for i, one in own.items():
                try:
                    R[i, places, places] = self.evaluator.reading_noise(sensor, one.known)
                except Exception:
                    R[i] = np.nan
        flat = [i * m + k for i, ones in enumerate(seen) for k in _places(ones)]
        present.flat[flat] = True
        R = np.where(present[:, None] & present[:, :, None], R, np.eye(m))
        return np.where(present, y, 0.0), H * present[:, :, None], R, present


def _places(seen: list[Seen]) -> list[int]:
    return [one.sensor.first + j for one in seen for j in one.present]


def _diagonals(matrices: Stack) -> Stack:
    return matrices.diagonal(0, 1, 2)


def _times(matrices: Stack, vectors: Stack) -> Stack:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _whiteners(S: Stack) -> Stack:
    """The inverse of each lower Cholesky factor, by elimination; NaN where there is none."""
    rest, whiten = S.copy(), np.zeros_like(S) + np.eye(S.shape[1])
    for j in range(S.shape[1]):
        pivot = np.where(rest[:, j, j] > 0, rest[:, j, j], np.nan)[:, None]
        shares = (rest[:, j + 1 :, j] / pivot)[:, :, None]
        rest[:, j + 1 :] -= shares * rest[:, None, j]
        whiten[:, j + 1 :] -= shares * whiten[:, None, j]
        whiten[:, j] /= np.sqrt(pivot)
    return whiten
