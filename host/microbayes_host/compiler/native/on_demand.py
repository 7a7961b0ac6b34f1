"""Splits a filter's Python class, so that what a program never uses costs it no RAM.

The constructor, `reset` and reading `x` are bytecode. Every other member is a piece of source in
an appendix to the .mpy file, which `import` never reads. The board compiles it on first use.
"""

import ast
from collections.abc import Iterable

_AT_ONCE = ("__init__", "reset")
_READ_AT_ONCE = "x"

# The file is left for the garbage collector to close: a minimal file system offers only readinto.
_LOADER = """
import os
if __file__[0] != "/":
    __file__ = os.getcwd().rstrip("/") + "/" + __file__
del os
def _load(start, size):
    start += {appendix_start}
    file, data = open(__file__, "rb"), bytearray(size)
    file.seek(start) if hasattr(file, "seek") else file.readinto(bytearray(start))
    file.readinto(data)
    if data[:{stamp_size}] != {stamp!r}:
        raise ImportError(__file__ + " has changed: reset the board")
    exec(bytes(data), globals())
"""

Definitions = dict[str, list[ast.stmt]]


class SplitClass:
    """`source` has module-level definitions and classes, which together make one class.

    Its `__getattr__` must `_load` what `_LATE` lists. `stamp` tells this build from any other.
    """

    def __init__(self, source: str, class_name: str, stamp: int) -> None:
        self._class_name, self._stamp = class_name, b"#%08x\n" % stamp
        self._globals: Definitions = {}
        self._members: Definitions = {}
        self.appendix = b""
        for statement in ast.parse(source).body:
            if isinstance(statement, ast.ClassDef):
                self._members |= _by_name(statement.body)
            else:
                self._globals |= _by_name([statement])
        self._eager = [self._members[name][0] for name in (*_AT_ONCE, _READ_AT_ONCE)]

    def uses_at_once(self, attribute: str) -> bool:
        nodes = (node for member in self._eager for node in ast.walk(member))
        return any(isinstance(node, ast.Attribute) and node.attr == attribute for node in nodes)

    def define(self, source: str) -> None:
        self._globals |= _by_name(ast.parse(source).body)

    def late_function(self, name: str, parameters: str) -> str:
        """An expression that stands in for a module-level function."""
        place = self._append(self._needed([_parsed(name)], ()).values())
        function = f"globals().get({name!r}) or _load{place} or globals()[{name!r}]"
        return f"lambda {parameters}: ({function})({parameters})"

    def finish(self, method: str) -> str:
        """The source of the bytecode, with one more method. It needs `loader` before it."""
        members = [*self._eager, _parsed(method)]
        eager = self._needed(members, ())
        late = [name for name in self._members if name not in (*_AT_ONCE, "__getattr__")]
        places = {name: self._append_member(name, eager) for name in late}
        # A property that can be set must exist from the start, or setting it would hide it.
        settable = [name for name in late if len(self._members[name]) > 1]
        members += [_property(name, places.pop(name)) for name in settable]
        self.define(f"_LATE = {places!r}")
        place = self._append_member("__getattr__", eager)
        members.append(_parsed(f"__getattr__ = lambda self, k: getattr(_load{place} or self, k)"))
        return "\n".join(map(ast.unparse, [*eager.values(), _class(self._class_name, members)]))

    def loader(self, appendix_start: int) -> str:
        stamp = self._stamp
        return _LOADER.format(appendix_start=appendix_start, stamp=stamp, stamp_size=len(stamp))

    def _append(self, statements: Iterable[ast.stmt]) -> tuple[int, int]:
        piece = self._stamp + "\n".join([*map(ast.unparse, statements), ""]).encode()
        self.appendix += piece
        return len(self.appendix) - len(piece), len(piece)

    def _append_member(self, name: str, loaded: Iterable[str]) -> tuple[int, int]:
        members = self._members[name]
        adopt = _parsed(f"{self._class_name}.{name} = _.{name}")
        return self._append([*self._needed(members, loaded).values(), _class("_", members), adopt])

    def _needed(self, users: list[ast.stmt], loaded: Iterable[str]) -> dict[str, ast.stmt]:
        """The module-level definitions behind some statements, each after those that it uses."""
        found: dict[str, ast.stmt] = {}
        seen = set(loaded)

        def visit(statement: ast.stmt) -> None:
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and node.id in self._globals.keys() - seen:
                    seen.add(node.id)
                    visit(self._globals[node.id][0])
                    found[node.id] = self._globals[node.id][0]

        for user in users:
            visit(user)
        return found


def _parsed(source: str) -> ast.stmt:
    return ast.parse(source).body[0]


def _class(name: str, members: list[ast.stmt]) -> ast.stmt:
    whole = _parsed(f"class {name}: pass")
    assert isinstance(whole, ast.ClassDef)
    whole.body = members
    return whole


def _property(name: str, place: tuple[int, int]) -> ast.stmt:
    """It loads the real property, which replaces it."""
    getter = f"lambda self: getattr(_load{place} or self, {name!r})"
    setter = f"lambda self, value: setattr(_load{place} or self, {name!r}, value)"
    if name == _READ_AT_ONCE:
        return _parsed(f"{name} = {name}.setter({setter})")
    return _parsed(f"{name} = property({getter}, {setter})")


def _by_name(statements: list[ast.stmt]) -> Definitions:
    """A property's getter and setter share a name."""
    definitions: Definitions = {}
    for statement in statements:
        match statement:
            case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
                definitions.setdefault(name, []).append(statement)
            case ast.ImportFrom(module=module, names=aliases):
                for alias in aliases:
                    definitions[alias.name] = [_parsed(f"from {module} import {alias.name}")]
    return definitions
