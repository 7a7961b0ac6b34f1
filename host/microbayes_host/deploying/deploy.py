"""`microbayes deploy`: install the library, or one model's filter, on a board."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from microbayes_host.deploying.packages import (
    LIBRARY,
    READY_MADE,
    STANDALONE,
    Package,
    filter_package,
    library_package,
)
from microbayes_host.deploying.staging import Staging
from microbayes_host.devices import Device, DeviceInfo, open_device
from microbayes_host.engines.install import Engine, engine_for
from microbayes_host.engines.sources import model_errors_on
from microbayes_host.errors import DeviceError, InputError, MicrobayesError
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.running import Progress
from microbayes_host.twin.spec import OWN, FilterSpec, filter_spec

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
_NAVIGATING = """\
from microbayes.navigator import Navigator
navigator = Navigator(f)
navigator.feed(uart.read())  # whatever NMEA has come
navigator.step([gx, gy, gz, ax, ay, az], dt)  # for each sample
print(navigator)  # latitude, longitude"""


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
    filter: FilterSpec | str = OWN,
    settings: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Deployment:
    """Install a model's filter, or with no model the library and the ready-made models.

    Nothing in use changes until the copy is verified and has run. An open device is reset.
    """
    if model is None and (engine or settings or filter_spec(filter) != FilterSpec()):
        raise InputError("An engine, a filter or a setting needs a model: microbayes deploy MODEL.")
    file = None if model is None else load_model(model, settings)
    spec = filter_spec(filter, file.model if file else None)
    with ExitStack() as stack:
        if isinstance(device, Device):
            device.reset()
        else:
            device = stack.enter_context(open_device(device))
        chosen = engine_for(device, file, spec, engine) if file else None
        board = Staging(device, progress)
        try:
            return (
                _deploy_filter(board, file, spec, chosen)
                if file and chosen
                else _deploy_library(board)
            )
        except MicrobayesError:
            with suppress(DeviceError):
                board.call("tidy")
            raise


def _deploy_library(board: Staging) -> Deployment:
    staged, unchanged = board.stage([library_package(LIBRARY), library_package(READY_MADE)])
    board.call("rehearse", _LIBRARY_USAGE)
    return Deployment(board.device.info, None, board.swap(staged), unchanged, _LIBRARY_USAGE, ())


def _deploy_filter(board: Staging, file: ModelFile, spec: FilterSpec, engine: Engine) -> Deployment:
    has_library = board.call("has_module", f"{LIBRARY}/kalman")
    whole = has_library or engine.needs_library
    packages = [library_package(LIBRARY, None if whole else STANDALONE)]
    if engine.needs_library and READY_MADE in "".join([file.source, *file.helpers.values()]):
        packages.append(library_package(READY_MADE))
    if spec.kind == "auto":
        return _deploy_auto(board, file, packages)
    packages.append(filter_package(file, spec, engine))
    staged, unchanged = board.stage(packages)
    making = f"from {packages[-1].name} import {spec.class_name}\nf = {spec.class_name}()"
    with model_errors_on(board.device, file):
        board.call("rehearse", f"{making}\nf.step(None, None, 0.01)")
    usage = f"{making}{_start_remark(file)}\n{_step_lines(file)}"
    installed = board.swap(staged)
    return Deployment(board.device.info, engine.name, installed, unchanged, usage, engine.notes)


def _deploy_auto(board: Staging, file: ModelFile, packages: list[Package]) -> Deployment:
    smoothness = file.model.parameters.get("smoothness", 1)
    setting = smoothness if smoothness != 1 else ""
    making = f"from microbayes import AutoFilter\nf = AutoFilter({setting})"
    staged, unchanged = board.stage(packages)
    board.call("rehearse", f"{making}\nf(1.0)")
    usage = f"{making}\nvalue = f(reading)  # for each sample"
    return Deployment(board.device.info, "plain", board.swap(staged), unchanged, usage, ())


def _start_remark(file: ModelFile) -> str:
    model = file.model
    if model.has_error_state or (model.starting and not any(s.search for s in model.sensors)):
        return ""
    return f"  # takes the start by name, as in {file.model.states[0]}=1.0"


def _step_lines(file: ModelFile) -> str:
    model = file.model
    if model.geographic:
        return _NAVIGATING if model.inputs else _TRACKING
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
