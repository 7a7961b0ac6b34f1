"""Lets a model file import the modules beside it, and collects their source for a board."""

import ast
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import resolve_name
from pathlib import Path
from tokenize import open as open_source

import microbayes

LIBRARIES = (
    Path(microbayes.__file__).parent,
    Path(__file__).parent,
    Path(sysconfig.get_path("stdlib")),
    Path(sysconfig.get_path("purelib")),
)
_NEVER_HELPERS = ("microbayes", "microbayes_models", "microbayes_host", "__main__")


def read_source(path: Path) -> str:
    data = path.read_bytes()
    # Windows editors and shells save UTF-16 and legacy code pages, which Python itself refuses.
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16").replace("\r\n", "\n")
    try:
        with open_source(path) as file:
            return file.read()
    except (SyntaxError, UnicodeDecodeError):
        return data.decode("cp1252", "replace").replace("\r\n", "\n")


@contextmanager
def imports_from(folder: Path, source: str) -> Iterator[dict[str, str]]:
    """Run `source` within this. Afterwards, the dictionary has its helpers by their paths."""
    folder = folder.resolve()
    helpers: dict[str, str] = {}
    sys.modules.setdefault("micropython", _micropython_stand_in())
    set_aside = {name: sys.modules.pop(name) for name in _namesakes(folder)}
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield helpers
        _collect(folder, {*set(sys.modules) - before, *_imported_by(source, "")}, helpers)
    finally:
        sys.path.remove(str(folder))
        sys.modules.pop("micropython", None)
        for name in set(sys.modules) - before:
            if _file_in(folder, name):
                del sys.modules[name]
        sys.modules.update(set_aside)


def _micropython_stand_in() -> types.ModuleType:
    module = types.ModuleType("micropython")
    module.__dict__.update(dict.fromkeys(("const", "native"), lambda value: value))
    return module


def _file_of(name: str) -> Path | None:
    file = getattr(sys.modules.get(name), "__file__", None)
    return Path(file) if isinstance(file, str) else None


def _file_in(folder: Path, name: str) -> Path | None:
    """A loaded module's file, if it is the one that the folder has under that name."""
    place, file = folder.joinpath(*name.split(".")), _file_of(name)
    ours = (place.with_suffix(".py"), place / "__init__.py")
    return next((path for path in ours if file and path.resolve() == file.resolve()), None)


def _namesakes(folder: Path) -> list[str]:
    """The caller's own modules from elsewhere, which would pass for files of the folder."""
    hidden = {
        name
        for name in list(sys.modules)
        if name.isidentifier()
        and name not in _NEVER_HELPERS
        and ((folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file())
        and (file := _file_of(name))
        and not any(map(file.is_relative_to, LIBRARIES))
        and not _file_in(folder, name)
    }
    return [name for name in sys.modules if name.partition(".")[0] in hidden]


def _collect(folder: Path, names: set[str], helpers: dict[str, str]) -> None:
    """Follows the import statements too, since the caller may have loaded a helper already."""
    while names:
        name = names.pop()
        file = _file_in(folder, name)
        if not file or name.partition(".")[0] in _NEVER_HELPERS:
            continue
        if (path := file.relative_to(folder).as_posix()) not in helpers:
            helpers[path] = read_source(file)
            names.update(_imported_by(helpers[path], sys.modules[name].__package__ or ""))


def _imported_by(source: str, package: str) -> Iterator[str]:
    """Each name that an import statement could load, with the packages above it."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import that leads nowhere
                base = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{alias.name}" for alias in node.names]
        for name in names:
            while name:
                yield name
                name = name.rpartition(".")[0]
