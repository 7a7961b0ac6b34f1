"""`microbayes check`: replay a log on a device, and say whether it agrees with the twin."""

import struct
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, redirect_stdout, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib.resources import files

import numpy as np

from microbayes_host.checking.auto_judge import AutoJudge
from microbayes_host.checking.default_device import default_device
from microbayes_host.checking.error_state_judge import ErrorStateJudge
from microbayes_host.checking.fixed_gain_judge import FixedGainJudge
from microbayes_host.checking.grid_judge import GridJudge
from microbayes_host.checking.information_judge import InformationJudge
from microbayes_host.checking.judge import Judge
from microbayes_host.checking.kalman_judge import KalmanJudge, UnscentedJudge
from microbayes_host.checking.particle_judge import ParticleJudge
from microbayes_host.checking.records import Codec, Reply
from microbayes_host.checking.tolerance import Difference
from microbayes_host.devices import BoardError, Device, DeviceInfo, open_device
from microbayes_host.devices.info import IN_PROCESS
from microbayes_host.engines.install import (
    Engine,
    engine_for,
    install,
    load_sources,
    model_errors_on,
)
from microbayes_host.files import spool
from microbayes_host.logs import LogOptions
from microbayes_host.logs.rows import EXAMPLE_LOG, EXAMPLE_MODEL, Logs, Rows
from microbayes_host.models.loading import ModelFile, ModelLike, load_model, model_errors
from microbayes_host.running import Progress
from microbayes_host.running.clouds import Clouds
from microbayes_host.running.loading import with_rows
from microbayes_host.running.results import Result, refusal_notes
from microbayes_host.trust.verdict import Trust
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.spec import OWN, FilterSpec, filter_spec

_JUDGES: dict[str, type[Judge]] = {
    "kalman": KalmanJudge,
    "particle": ParticleJudge,
    "unscented": UnscentedJudge,
    "information": InformationJudge,
    "fixed_gain": FixedGainJudge,
    "grid": GridJudge,
    "auto": AutoJudge,
}
# Measuring the heap takes a collection for each step, so it is done on this many first rows.
_HEAP_ROWS = 16
# The longest that replies are gathered for, so that a slow device's verdicts keep coming.
_GATHER_SECONDS = 0.2


@dataclass(frozen=True)
class CheckResult(Result):
    """`estimates` are the device's own numbers, up to the first step that differs."""

    device: DeviceInfo
    engine: str
    float_bits: int
    difference: Difference | None
    twin: Estimates
    # For each step:
    disagreement: np.ndarray  # of the worst state, in standard deviations
    tolerance_used: np.ndarray  # the largest share of a tolerance
    microseconds: np.ndarray
    bytes_per_step: float | None

    @property
    def passed(self) -> bool:
        return self.difference is None and self.steps == len(self.rows)

    @property
    def _in_float64(self) -> Estimates:
        return self.twin

    @cached_property
    def trust(self) -> Trust:
        trust = super().trust
        if self.difference is None:
            return trust
        line = self.rows.lines[self.difference.step]
        reason = f"The device departs from the twin at line {line}, where the check ends."
        return replace(trust, distrust=(*trust.distrust, reason))

    @property
    def scope(self) -> str:
        """What a pass here does and does not prove."""
        if self.float_bits == 64:
            return "The logic, in float64. A float32 fault needs a board, or --engine native."
        if self.device.platform == IN_PROCESS:
            return "Float32 arithmetic, without MicroPython; not a board's time, RAM or firmware."
        if self.device.platform == "linux":
            return "Float32 arithmetic under MicroPython; not a board's time, RAM or firmware."
        return "The filter on this firmware. Under an emulator, its times are not a real board's."

    @property
    def worst_sd(self) -> float:
        return spool.largest(self.disagreement)

    @property
    def us_per_step(self) -> float:
        return spool.total(self.microseconds) / self.steps if self.steps else 0.0

    @property
    def us_slowest(self) -> int:
        return int(spool.largest(self.microseconds))

    def summary(self) -> dict[str, object]:
        difference = self.difference and asdict(self.difference) | {
            "line": int(self.rows.lines[self.difference.step]),
            "t": float(self.rows.t[self.difference.step]),
        }
        return {
            "passed": self.passed,
            "device": self.device.name,
            "float_bits": self.float_bits,
            "engine": self.engine,
            "proves": self.scope,
            "worst_sd": self.worst_sd,
            "us_per_step": self.us_per_step,
            "us_slowest": self.us_slowest,
            "bytes_per_step": self.bytes_per_step,
            "first_difference": difference,
        } | super().summary()


def check(
    model: ModelLike = EXAMPLE_MODEL,
    logs: Logs = EXAMPLE_LOG,
    *,
    device: Device | str | None = None,
    engine: str | None = None,
    filter: FilterSpec | str = OWN,
    settings: Mapping[str, float] | None = None,
    log_options: LogOptions | None = None,
    progress: Progress | None = None,
) -> CheckResult:
    """Replay a log on a device. An open device is reset first, and left open.

    An error or Ctrl-C in mid-run carries the rows checked so far, as its attribute `partial`.
    """
    file = load_model(model, settings)
    spec = filter_spec(filter, file.model)
    file, rows = with_rows(file, logs, log_options, spec.kind)
    spec, rows = spec.for_log(rows.dt), rows.spooled()
    replay = None
    try:
        with ExitStack() as stack:
            chosen = None
            if isinstance(device, Device):
                device.reset()
            elif device:
                device = stack.enter_context(open_device(device))
            else:
                device, chosen = default_device(file, spec, engine)
                stack.enter_context(device)
            replay = Replay(device, file, spec, rows, chosen or engine)
            return replay.run(progress)
    except BaseException as error:  # out here, since Ctrl-C may come while the device closes
        if replay and replay.has_begun:
            error.partial = replay.result(None)  # type: ignore[attr-defined]
        raise


class Replay:
    def __init__(
        self,
        device: Device,
        file: ModelFile,
        spec: FilterSpec,
        rows: Rows,
        engine: Engine | str | None,
    ) -> None:
        self._device, self._file, self._spec, self._rows = device, file, spec, rows
        self._engine = (
            engine if isinstance(engine, Engine) else engine_for(device, file, spec, engine)
        )
        bits = self._engine.float_bits
        self._codec = Codec(file.model, spec, rows, bits)
        with model_errors(f"The model {file.name} failed"):
            judge = ErrorStateJudge if file.model.has_error_state else _JUDGES[spec.kind]
            self._judge = judge(file.model, spec, self._codec, bits, len(rows))
        self._estimates = Estimates.blank(file.model, len(rows), zeros=spool.zeros)
        self._microseconds = spool.zeros(len(rows), np.uint32)
        self._clouds = Clouds(len(rows))
        self.has_begun, self._is_here = False, device.info.platform == IN_PROCESS
        self._done = 0
        self._difference: Difference | None = None
        self._notes = rows.notes + self._engine.notes

    def run(self, progress: Progress | None = None) -> CheckResult:
        self._prepare()
        self.has_begun = True
        self._replay(progress)
        completed = self._estimates.completed[: self._done]
        self._notes += refusal_notes(self._rows, completed, self._judge.first_refusal)
        return self.result(None if self._is_here else self._measure_heap())

    def _prepare(self) -> None:
        model, rows = self._file.model, self._rows
        install(self._device, self._file, self._spec, self._engine)
        source = files("microbayes_host.checking.board").joinpath("replay.py").read_text()
        load_sources(self._device, {"microbayes_replay.py": source})
        arguments = (
            "d" if self._engine.float_bits == 64 else "f",
            (rows.u.shape[1], rows.z.shape[1]),
            tuple(model.outputs),
            self._engine.name == "native",
        )
        self._device.execute(
            f"from microbayes_replay import Replay, {self._spec.kind}_state as state\n"
            f"replay = Replay(f, state, *{arguments!r})"
        )
        if not (self._engine.module or self._is_here):
            # What the library imports on first use crosses the link, which must not be timed.
            # Any error comes again in the replay itself.
            with suppress(BoardError):
                list(self._device.stream("replay.step", self._codec.records(2)))

    def _replay(self, progress: Progress | None) -> None:
        stream = self._device.stream("replay.step", self._codec.records())
        for block in spool.blocks(len(self._rows)):
            while self._done < block.stop and not self._difference:
                most = min(block.stop - self._done, self._judge.rows_ahead)
                data, error = self._gather(stream, most)
                # The rows before a failure are judged first: one of them may be its cause.
                self._judge_all(data, progress)
                if isinstance(error, Exception):
                    if self._difference:
                        return
                    self._blame_the_model_if_it_fails_here(self._done)
                if error:
                    raise error

    def _gather(
        self, stream: Iterator[bytes], most: int
    ) -> tuple[list[bytes], BaseException | None]:
        """The next replies, and any error or Ctrl-C that cut them short."""
        data: list[bytes] = []
        until = time.monotonic() + _GATHER_SECONDS
        try:
            with model_errors_on(self._device, self._file):
                while len(data) < most and time.monotonic() < until:
                    data.append(self._codec.require_whole(next(stream)))
        except BaseException as error:
            return data, error
        return data, None

    def _judge_all(self, data: list[bytes], progress: Progress | None) -> None:
        if not data:
            return
        rows, replies = self._codec.as_sent(self._done, len(data)), self._codec.replies(data)
        first, judge = self._done, self._judge
        try:
            with redirect_stdout(sys.stderr):  # what a model prints is no part of the result
                judge.judge(rows, replies)
        except (Exception, SystemExit):
            if not judge.difference:
                with self._model_errors_at(judge.done):
                    raise
        finally:
            for step, reply in enumerate(replies[: judge.done - first], first):
                self._take(step, reply)
                if self._done == judge.done:
                    self._difference = judge.difference
                if progress:
                    progress(self._done, len(self._rows))

    def _take(self, step: int, reply: Reply) -> None:
        self._estimates.keep(step, reply, reply.P, reply.completed, reply.outputs)
        self._microseconds[step] = reply.microseconds
        if self._spec.kind == "particle":
            self._clouds.offer(step, reply.state["particles"])
        self._done = step + 1

    def _model_errors_at(self, step: int) -> AbstractContextManager[None]:
        return model_errors(f"The model failed at line {self._rows.lines[step]} of the log")

    def _blame_the_model_if_it_fails_here(self, step: int) -> None:
        (row,) = self._codec.as_sent(step, 1)
        with self._model_errors_at(step):
            twin = self._judge.twin.snapshot()
            twin.update(row.z) if row.first else twin.step(row.z, row.u, row.dt)

    def _measure_heap(self) -> float:
        """The mean over the first rows, leaving out the very first, which is no whole step."""
        sizes = []
        for reply in self._device.stream("replay.heap", self._codec.records(_HEAP_ROWS)):
            (size,) = struct.unpack("<i", reply)
            if size < 0:
                self._notes += ("A step allocates more than the free heap; that much is shown.",)
                return float(-size)
            sizes.append(size)
        return float(np.mean(sizes[1:] or sizes))

    def result(self, bytes_per_step: float | None) -> CheckResult:
        done, judge = self._done, self._judge
        return CheckResult(
            self._file,
            self._spec,
            self._rows,
            self._estimates.head(done),
            self._notes,
            self._device.info,
            self._engine.name,
            self._engine.float_bits,
            self._difference,
            judge.twin_estimates.head(done),
            judge.disagreement[:done],
            judge.tolerance_used[:done],
            self._microseconds[:done],
            bytes_per_step,
            clouds=self._clouds.kept,
        )
