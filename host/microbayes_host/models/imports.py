"""Runs a model file. The modules beside it, its helpers, are importable by it and by no other."""

import ast
import builtins
import linecache
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from tokenize import open as open_source
from types import ModuleType
from typing import Any

import microbayes
from microbayes_host.errors import InputError
from microbayes_host.models.arrays import array_module
from microbayes_host.models.editing import with_bounded_loops

LIBRARIES = (
    Path(microbayes.__file__).parent,
    Path(__file__).parents[1],
    Path(sysconfig.get_path("stdlib")),
    Path(sysconfig.get_path("purelib")),
)
_NEVER_HELPERS = {"microbayes", "microbayes_models", "microbayes_host", "__main__"}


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


class ModelFolder(MetaPathFinder, Loader):
    """Its modules are in `sys.modules` only while the model's own code imports."""

    def __init__(self, folder: Path, bounds_loops: bool = True) -> None:
        self._folder, self._bounds_loops = folder.resolve(), bounds_loops
        self._names = {path.name.removesuffix(".py") for path in self._folder.glob("*")}
        self._names -= _NEVER_HELPERS
        self._modules: dict[str, ModuleType] = {}
        self._imported: set[str] = set()
        self._is_entered = False
        self._builtins = {**vars(builtins), "__import__": self._import}

    def run(self, path: Path, source: str, module: ModuleType) -> dict[str, str]:
        """Run the model's source, and return its helpers' by their paths in the folder."""
        with self._entered():
            try:
                self._execute(path, source, module)
            except (AttributeError, ImportError):
                self._refuse_clashes()
                raise
            return self._helpers({*self._imported, *_imported_by(source, "")})

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if self._may_own(name) else None
        if not spec or not self._own_file(name, spec.origin):
            return None
        spec.loader = self
        self._imported.add(name)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path = Path(module.__file__ or "")
        self._execute(path, read_source(path), module)

    def _execute(self, path: Path, source: str, module: ModuleType) -> None:
        linecache.cache[str(path)] = (len(source), None, source.splitlines(True), str(path))
        vars(module)["__builtins__"] = self._builtins
        code = compile(source, str(path), "exec")  # a syntax error is shown as it was written
        if self._bounds_loops and (bounded := with_bounded_loops(source)) != source:
            code = compile(bounded, str(path), "exec")
        exec(code, vars(module))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """Serves an import inside a function too, which runs long after the file."""
        if not level and name.partition(".")[0] in ("ulab", "numpy") and not self._may_own(name):
            return array_module(name, bool(fromlist))
        if not level:
            self._imported.add(name)
        if self._is_entered or not (level or self._may_own(name)):
            return builtins.__import__(name, globals, locals, fromlist, level)
        with self._entered():
            return builtins.__import__(name, globals, locals, fromlist, level)

    @contextmanager
    def _entered(self) -> Iterator[None]:
        hidden = {name for name in self._names if self._is_callers_namesake(name)}
        hidden |= self._modules.keys()
        names = [name for name in sys.modules if name.partition(".")[0] in hidden]
        set_aside = {name: sys.modules.pop(name) for name in names}
        before = set(sys.modules)
        sys.modules.update(self._modules)
        sys.modules.setdefault("micropython", _micropython_stand_in())
        sys.path.insert(0, str(self._folder))
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        self._is_entered = True
        try:
            yield
        finally:
            self._is_entered = False
            own = [name for name in set(sys.modules) - before if self._is_own(name)]
            self._modules.update({name: sys.modules.pop(name) for name in own})
            sys.meta_path.remove(self)
            sys.path.remove(str(self._folder))
            sys.modules.pop("micropython", None)
            sys.modules.update(set_aside)

    def _may_own(self, name: str) -> bool:
        return name.partition(".")[0] in self._names

    def _files_for(self, name: str) -> list[Path]:
        place = self._folder.joinpath(*name.split("."))
        candidates = (place.with_suffix(".py"), place / "__init__.py")
        return [path for path in candidates if path.is_file()]

    def _own_file(self, name: str, origin: str | None) -> Path | None:
        """The folder's file for that module, if `origin` is it."""
        files = self._files_for(name) if origin and self._may_own(name) else []
        return next(
            (path for path in files if path.resolve() == Path(origin or "").resolve()), None
        )

    def _is_own(self, name: str) -> bool:
        if origin := _origin(name):
            return bool(self._own_file(name, origin))
        place = str(self._folder.joinpath(*name.split(".")))
        return self._may_own(name) and place in getattr(sys.modules[name], "__path__", ())

    def _is_hidden(self, name: str) -> bool:
        """Whether a module from elsewhere has taken the name of one of the folder's files."""
        return name in sys.modules and bool(self._files_for(name)) and not self._is_own(name)

    def _is_callers_namesake(self, name: str) -> bool:
        origin = _origin(name)
        is_callers = origin and not any(map(Path(origin).is_relative_to, LIBRARIES))
        return bool(is_callers) and self._is_hidden(name)

    def _refuse_clashes(self) -> None:
        for name in sorted(self._imported & self._names):
            if self._is_hidden(name):
                raise InputError(
                    f"`import {name}` finds Python's own module, and not "
                    f"{self._files_for(name)[0]}. Give that file another name."
                )

    def _helpers(self, names: set[str]) -> dict[str, str]:
        """Follows import statements too, since the caller may have loaded a helper already."""
        helpers: dict[str, str] = {}
        while names:
            name = names.pop()
            file = self._own_file(name, _origin(name))
            if file and (path := file.relative_to(self._folder).as_posix()) not in helpers:
                helpers[path] = read_source(file)
                names.update(_imported_by(helpers[path], sys.modules[name].__package__ or ""))
        return dict(sorted(helpers.items()))


def _micropython_stand_in() -> ModuleType:
    module = ModuleType("micropython")
    vars(module).update(dict.fromkeys(("const", "native"), lambda value: value))
    return module


def _origin(name: str) -> str | None:
    file = getattr(sys.modules.get(name), "__file__", None)
    return file if isinstance(file, str) else None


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
