"""Chooses an engine for a device, and puts the filter on it without touching its files."""

from dataclasses import replace

from microbayes_host.compiler.build import build
from microbayes_host.compiler.targets import NATIVE_BOARDS, Board, board_of
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.engines.auto import AutoEngine
from microbayes_host.engines.compiled import CompiledEngine
from microbayes_host.engines.interface import Engine
from microbayes_host.engines.library import LibraryEngine
from microbayes_host.engines.sources import library_sources, load_sources, model_errors_on
from microbayes_host.errors import CompileError, InputError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

__all__ = [
    "ENGINES",
    "Engine",
    "choose_engine",
    "engine_for",
    "install",
    "library_sources",
    "load_sources",
    "model_errors_on",
]

_CLASSES: dict[str, type[Engine]] = {
    "plain": LibraryEngine,
    "ulab": LibraryEngine,
    "unrolled": CompiledEngine,
    "native": CompiledEngine,
}
ENGINES = tuple(_CLASSES)


def engine_for(device: Device, file: ModelFile, spec: FilterSpec, name: str | None) -> Engine:
    """As `choose_engine`, after a trial of the native engine if the chip is not proven."""
    board = board_of(device.info)
    if name or spec.kind == "auto" or board.name not in NATIVE_BOARDS or board.is_proven:
        return choose_engine(device.info, file, spec, name)
    from microbayes_host.engines import trial  # it needs the twin

    try:
        outcome = trial.outcome_on(device)
    except CompileError as error:
        engine = _fastest(device.info, file, spec, board)
        return replace(engine, notes=(f"The native engine could not be tried. {error}",))
    if outcome == trial.PASSED:
        engine = _fastest(device.info, file, spec, replace(board, has_passed=True))
        notes = ("The native engine has passed its trial on this chip and firmware.",)
        return replace(engine, notes=notes * (engine.name == "native") + engine.notes)
    note = (
        f"The native engine failed its trial on this chip and firmware: {outcome}. To try again, "
        f"delete {trial.record_path()}."
    )
    return replace(_fastest(device.info, file, spec, board), notes=(note,))


def choose_engine(info: DeviceInfo, file: ModelFile, spec: FilterSpec, name: str | None) -> Engine:
    """The engine that was named, or else the fastest that can take this model on this device."""
    if spec.kind == "auto":
        return AutoEngine.choose(name or "plain", info, file, spec)
    if name is None:
        return _fastest(info, file, spec, board_of(info))
    if name not in ENGINES:
        raise InputError(f'There is no engine "{name}". Choose from: {", ".join(ENGINES)}.')
    return _CLASSES[name].choose(name, info, file, spec)


def _fastest(info: DeviceInfo, file: ModelFile, spec: FilterSpec, board: Board) -> Engine:
    library = "ulab" if info.has_ulab and spec.has_cloud else "plain"
    try:
        module = build(file, board, filter=spec)
    except CompileError as error:
        if not file.source:
            raise
        note = f"Using the {library} engine. {error}"
        return LibraryEngine(library, info.float_bits, notes=(note,))
    if module.engine == "unrolled" and library == "ulab" and file.source:
        return LibraryEngine(library, info.float_bits, notes=module.notes)
    return CompiledEngine.of(module)


def install(device: Device, file: ModelFile, spec: FilterSpec, engine: Engine) -> None:
    """Make the filter on the device, as the variable `f`."""
    if engine.needs_library:
        load_sources(device, library_sources())
    engine.install(device, file, spec)
