"""What the pytest plugin's fixtures do."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from pathlib import Path

import pytest
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from microbayes_host.checking.check import CheckResult, check
from microbayes_host.checking.reference import compare_reference, load_reference, save_reference
from microbayes_host.devices import Device, open_device
from microbayes_host.errors import DeviceError, MicrobayesError
from microbayes_host.files.output import PathLike, check_output
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.rows import EXAMPLE_LOG, EXAMPLE_MODEL, Logs, log_paths
from microbayes_host.models.loading import ModelLike
from microbayes_host.report.console import describe_check
from microbayes_host.running import Progress
from microbayes_host.twin.spec import OWN, FilterSpec

_RETRY_SECONDS = 0.05


class DeadDevices:
    """The devices that would not open in one pytest run, as files that its workers share."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder

    def __contains__(self, spec: str) -> bool:
        return (self._folder / _file_name(spec)).exists()

    def add(self, spec: str) -> None:
        (self._folder / _file_name(spec)).touch()

    def discard(self, spec: str) -> None:
        (self._folder / _file_name(spec)).unlink(missing_ok=True)


@contextmanager
def held_device(specs: Sequence[str], dead: DeadDevices, worker: str = "") -> Iterator[Device]:
    """Wait until one of the devices is free, and open it.

    One that will not open fails this test and joins `dead`, which serve only if no other is left.
    """
    with ExitStack() as stack:
        spec = stack.enter_context(_hold(specs or ["builtin"], dead, worker))
        with _as_test_failure():
            try:
                device = stack.enter_context(open_device(spec))
            except Exception:
                dead.add(spec)
                raise
        dead.discard(spec)
        yield device


@contextmanager
def _hold(specs: Sequence[str], dead: DeadDevices, worker: str) -> Iterator[str]:
    """The system frees a lock when its process ends, so a crashed worker keeps no board."""
    first = int("".join(filter(str.isdecimal, worker)) or 0) % len(specs)
    while True:
        for spec in (*specs[first:], *specs[:first]):
            with ExitStack() as stack:
                # Each worker starts an interpreter or an emulator of its own.
                if spec.partition(":")[0] not in ("builtin", "ulab", "pico"):
                    try:
                        stack.enter_context(FileLock(_lock_path(spec), timeout=0))
                    except Timeout:
                        continue
                # Asked under the lock, since its last holder may just have found it dead.
                if spec not in dead or all(other in dead for other in specs):
                    yield spec
                    return
        time.sleep(_RETRY_SECONDS)


def _file_name(spec: str) -> str:
    port = os.path.realpath(spec) if os.path.exists(spec) else spec
    return sha256(port.encode()).hexdigest()[:16]


def _lock_path(spec: str) -> Path:
    return user_cache_path("microbayes", ensure_exists=True) / f"{_file_name(spec)}.lock"


@contextmanager
def _as_test_failure() -> Iterator[None]:
    """Report a known failure as its message alone, and say whose fault it is not."""
    try:
        yield
    except MicrobayesError as error:
        kind = (
            "Device failure, not a filter fault" if isinstance(error, DeviceError) else "Bad input"
        )
        raise pytest.fail.Exception(f"{kind}: {error}", pytrace=False) from None


class Assertion:
    def __init__(self, device: Device, properties: list[tuple[str, object]], saving: bool) -> None:
        self._device, self._properties, self._saving = device, properties, saving

    def __call__(
        self,
        model: ModelLike = EXAMPLE_MODEL,
        logs: Logs = EXAMPLE_LOG,
        *,
        max_us_per_step: float | None = None,
        max_bytes_per_step: float | None = None,
        reference: PathLike | None = None,
        require_trust: bool = False,
        engine: str | None = None,
        filter: FilterSpec | str = OWN,
        settings: Mapping[str, float] | None = None,
        log_options: LogOptions | None = None,
        progress: Progress | None = None,
    ) -> CheckResult:
        """The arguments from `engine` on are those of `microbayes_host.check`."""
        __tracebackhide__ = True
        with _as_test_failure():
            if reference and self._saving:
                check_output(reference, log_paths(logs))
            elif reference:
                load_reference(reference)
            result = check(
                model,
                logs,
                device=self._device,
                engine=engine,
                filter=filter,
                settings=settings,
                log_options=log_options,
                progress=progress,
            )
            summary = result.summary()
            reported = ("model", "filter", "engine", "steps", "us_per_step", "bytes_per_step")
            self._properties += [(name, summary[name]) for name in reported]
            failures = self._against(reference, result) if reference and result.passed else []
        budgets = (
            (result.us_per_step, max_us_per_step, "us"),
            (result.bytes_per_step or 0.0, max_bytes_per_step, "heap bytes"),
        )
        failures += [
            f"FAIL: a step takes {used:.1f} {unit}, and the budget is {budget:g}."
            for used, budget, unit in budgets
            if budget is not None and not used <= budget
        ]
        if require_trust and not result.trusted:
            failures.append(f"FAIL: the estimate cannot be trusted. {result.distrust[0]}")
        if failures or not result.passed:
            *table, verdict = describe_check(result).splitlines()
            lines = [*([] if result.passed else [verdict]), *failures, *table]
            raise AssertionError("\n".join([*lines, *(f"note: {note}" for note in result.notes)]))
        return result

    def _against(self, reference: PathLike, result: CheckResult) -> list[str]:
        if self._saving:
            save_reference(result, reference)
            return []
        found = compare_reference(result, reference)
        return [] if found.passed else [found.message]
