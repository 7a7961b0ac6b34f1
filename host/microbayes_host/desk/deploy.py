"""`microbayes deploy`: install the library, or one model's filter, on a board."""

import ast
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib.resources import files
from typing import Any
from zlib import crc32

from microbayes_host.desk.packages import (
    LIBRARY,
    READY_MADE,
    STANDALONE,
    Package,
    filter_package,
    library_package,
)
from microbayes_host.devices import BoardError, Device, DeviceInfo, open_device
from microbayes_host.errors import DeviceError, InputError, MicrobayesError
from microbayes_host.filters import FilterSpec, filter_spec
from microbayes_host.harness.engines import choose_engine, load_sources, model_errors_on
from microbayes_host.models import ModelFile, ModelLike, load_model
from microbayes_host.offline import Progress

_BLOCK = 512
_NO_SPACE = ("OSError: 28", "ENOSPC")
_LIBRARY_USAGE = """\
from microbayes import KalmanFilter
from microbayes_models.level import model
f = KalmanFilter(model)
f.step([1.5], dt=0.1)
print(f.x)"""
_TRACKING = """\
from microbayes.geo import Tracker
tracker = Tracker(f)
tracker.feed(line)  # for each line of NMEA
print(tracker)  # latitude, longitude"""

# For each file: its size, its CRC-32, and whether a deploy wrote it.
Survey = dict[str, tuple[int, int, bool]]


@dataclass(frozen=True)
class Deployment:
    device: DeviceInfo
    engine: str | None  # None for the library alone
    installed: tuple[str, ...]  # folders on the board
    unchanged: tuple[str, ...]
    usage: str  # the lines for main.py
    notes: tuple[str, ...]


def deploy(
    model: ModelLike | None = None,
    *,
    device: Device | str = "auto",
    engine: str | None = None,
    filter: FilterSpec | str = "kalman",
    settings: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Deployment:
    """Install a model's filter, or with no model the library and the ready-made models.

    Nothing in use changes until the copy is verified and has run. An open device is reset.
    """
    spec = filter_spec(filter)
    if model is None and (engine or settings or spec != FilterSpec()):
        raise InputError("An engine, a filter or a setting needs a model: microbayes deploy MODEL.")
    file = None if model is None else load_model(model, settings)
    with ExitStack() as stack:
        if isinstance(device, Device):
            device.reset()
        else:
            device = stack.enter_context(open_device(device))
        board = _Board(device, progress)
        try:
            return _deploy_filter(board, file, spec, engine) if file else _deploy_library(board)
        except MicrobayesError:
            with suppress(DeviceError):
                board.call("tidy")
            raise


def _deploy_library(board: "_Board") -> Deployment:
    staged, unchanged = board.stage([library_package(LIBRARY), library_package(READY_MADE)])
    board.call("rehearse", _LIBRARY_USAGE)
    return Deployment(board.device.info, None, board.swap(staged), unchanged, _LIBRARY_USAGE, ())


def _deploy_filter(
    board: "_Board", file: ModelFile, spec: FilterSpec, name: str | None
) -> Deployment:
    engine = choose_engine(board.device.info, file, spec, name)
    has_library = any(path.startswith("kalman.") for path in board.survey(LIBRARY))
    packages = [library_package(LIBRARY, None if has_library or not engine.module else STANDALONE)]
    if not engine.module and READY_MADE in "".join([file.source, *file.helpers.values()]):
        packages.append(library_package(READY_MADE))
    packages.append(filter_package(file, spec, engine))
    staged, unchanged = board.stage(packages)
    making = f"from {packages[-1].name} import {spec.class_name}\nf = {spec.class_name}()"
    with model_errors_on(board.device, file):
        board.call("rehearse", f"{making}\nf.step(None, None, 0.01)")
    usage = f"{making}\n{_step_lines(file)}"
    installed = board.swap(staged)
    return Deployment(board.device.info, engine.name, installed, unchanged, usage, engine.notes)


def _step_lines(file: ModelFile) -> str:
    model = file.model
    if getattr(model, "geographic", False):
        return _TRACKING
    arguments = [f"[{', '.join(model.readings + model.known)}]"]
    if model.inputs:
        arguments.append(f"[{', '.join(model.inputs)}]")
    if model.timed or model.increments:
        arguments.append("dt=dt")
    lines = [f"f.step({', '.join(arguments)})  # for each sample"]
    lines.append(f"print(list(f.x))  # {', '.join(model.states)}")
    if model.outputs:
        lines.append(f"print(f.outputs)  # {', '.join(model.outputs)}")
    return "\n".join(lines)


class _Board:
    """The host's end of board/installer.py."""

    def __init__(self, device: Device, progress: Progress | None) -> None:
        self.device, self._progress = device, progress
        self._sent = self._total = 0
        source = files("microbayes_host.desk.board").joinpath("installer.py").read_text()
        load_sources(device, {"microbayes_installer.py": source})
        device.execute(
            "from microbayes_installer import Installer, facts, names_under\n"
            "installer = Installer()"
        )
        self._lib, self._new = self._evaluate("installer.lib, installer.new")
        self.call("tidy")

    def call(self, method: str, *arguments: str) -> Any:
        return self._evaluate(f"installer.{method}(*{arguments!r})")

    def survey(self, name: str, folder: str | None = None) -> Survey:
        # A request for each file, so that slow flash is not taken for a dead board.
        place = f"{self._lib if folder is None else folder}/{name}"
        paths = self._evaluate(f"names_under({place!r})")
        return {path: self._evaluate(f"facts({f'{place}/{path}'!r})") for path in paths}

    def stage(self, packages: list[Package]) -> tuple[list[str], tuple[str, ...]]:
        """Copy and verify what differs. Returns those packages' names, and the others' folders."""
        present = {package.name: self.survey(package.name) for package in packages}
        wanted = {p.name: self._contents_after(p, present[p.name]) for p in packages}
        changed = [p for p in packages if wanted[p.name] != present[p.name]]
        self._total = sum(len(content) for p in changed for content in p.files.values())
        for package in changed:
            try:
                self._copy(package, wanted[package.name], present[package.name])
            except BoardError as error:
                raise self._explain_write(error) from error
            if self.survey(package.name, self._new) != wanted[package.name]:
                raise DeviceError(
                    f"{package.name} read back differently from what was written. "
                    "Nothing was replaced. Deploy again; if it recurs, the flash is failing."
                )
        unchanged = tuple(f"{self._lib}/{p.name}" for p in packages if p not in changed)
        return [package.name for package in changed], unchanged

    def swap(self, names: list[str]) -> tuple[str, ...]:
        """In order, so that a filter never arrives ahead of the library that it needs."""
        for name in names:
            self.call("swap", name)
        self.call("tidy")
        return tuple(f"{self._lib}/{name}" for name in names)

    def _contents_after(self, package: Package, present: Survey) -> Survey:
        """The package's files, and any that the user keeps in its folder."""
        modules = {path.rpartition(".")[0] for path in package.files}
        theirs = {path: facts for path, facts in present.items() if not facts[2]}
        alike = [
            p for p in theirs if p.endswith((".py", ".mpy")) and p.rpartition(".")[0] in modules
        ]
        # In the library's folders, these are the library as mip installed it.
        rivals = [] if package.is_library else [f"{self._lib}/{package.name}/{p}" for p in alike]
        if rivals := rivals + self.call("rivals", package.name):
            raise InputError(
                f"The board has {rivals[0]}, which `import {package.name}` could find instead. "
                f"Nothing was changed. Rename it, or remove it with `mpremote rm -r :{rivals[0]}`."
            )
        ours = {path: (len(data), crc32(data), True) for path, data in package.files.items()}
        return {path: facts for path, facts in theirs.items() if path not in alike} | ours

    def _copy(self, package: Package, wanted: Survey, present: Survey) -> None:
        for path, facts in wanted.items():
            content = package.files.get(path, b"")
            if present.get(path) == facts:
                self.call("copy", f"{package.name}/{path}")
                self._advance(len(content))
                continue
            self.call("begin", f"{package.name}/{path}")
            blocks = [content[start : start + _BLOCK] for start in range(0, len(content), _BLOCK)]
            for block, _ in zip(blocks, self.device.stream("installer.write", blocks), strict=True):
                self._advance(len(block))
        self.call("close")

    def _advance(self, size: int) -> None:
        self._sent += size
        if self._progress:
            self._progress(self._sent, self._total)

    def _explain_write(self, error: BoardError) -> DeviceError:
        if not any(sign in error.traceback for sign in _NO_SPACE):
            return error
        return DeviceError(
            f"The board's flash is full, and the new copy needs {self._total // 1000 + 1} KB "
            "beside the old one. Nothing was replaced. Remove some files, then deploy again."
        )

    def _evaluate(self, expression: str) -> Any:
        # The last line, since a model may print as it is imported.
        printed = self.device.execute(f"print('\\n' + repr(({expression})))")
        return ast.literal_eval(printed.splitlines()[-1])
