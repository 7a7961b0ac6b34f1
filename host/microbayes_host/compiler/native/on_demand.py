"""Splits a filter's Python class, so that what a program never uses costs it little RAM.

The constructor, `reset` and reading `x` are bytecode. Every other member is compressed source,
which the board compiles the first time that it is asked for.
"""

import ast
import re
import zlib
from collections.abc import Iterable, Iterator
from copy import deepcopy
from itertools import count

_AT_ONCE = ("__init__", "reset")
_READ_AT_ONCE = ("x",)
# The pieces that the bytecode knows by number, before those of the members.
FIRST_PIECES = ("_help",)
WINDOW_BITS = 12

Definitions = dict[str, list[ast.stmt]]


class SplitClass:
    """`source` has module-level definitions and classes, each class overriding those before."""

    def __init__(self, source: str, class_name: str) -> None:
        self._class_name = class_name
        self._globals: Definitions = {}
        self._members: Definitions = {}
        for statement in ast.parse(source).body:
            if isinstance(statement, ast.ClassDef):
                self._members |= _by_name(statement.body)
            else:
                self._globals |= _by_name([statement])
        self._late = [name for name in self._members if name not in _AT_ONCE]

    def uses_at_once(self, attribute: str) -> bool:
        return any(
            isinstance(node, ast.Attribute) and node.attr == attribute
            for statement in self._eager_members()
            for node in ast.walk(statement)
        )

    def text(self, definitions: str, method: str) -> str:
        """The module's source, with more definitions that the class may need, and one more method."""
        late_names = f"_LATE = {(*FIRST_PIECES, *self._late)!r}"
        self._globals |= _by_name(ast.parse(f"{definitions}\n{late_names}").body)
        members = [*self._eager_members(), _parsed(method), *map(_stand_in, self._stubs())]
        eager = self._needed(members, FIRST_PIECES)
        pieces = [_compact(self._needed([_parsed(name)], eager).values()) for name in FIRST_PIECES]
        pieces += [self._piece(name, eager) for name in self._late]
        packer = zlib.compressobj(9, wbits=-WINDOW_BITS, memLevel=9)
        packed = packer.compress("\0".join(pieces).encode()) + packer.flush()
        whole = _class(self._class_name, members)
        return "\n".join([f"_PACKED = {packed!r}", *map(ast.unparse, [*eager.values(), whole])])

    def _eager_members(self) -> list[ast.stmt]:
        members = [statement for name in _AT_ONCE for statement in self._members[name]]
        return members + [self._members[name][0] for name in _READ_AT_ONCE]

    def _stubs(self) -> Iterator[tuple[str, int]]:
        """A property that can be set must exist from the start, or setting would hide it."""
        for number, name in enumerate(self._late, len(FIRST_PIECES)):
            if len(self._members[name]) > 1 or name == "__getattr__":
                yield name, number

    def _piece(self, name: str, loaded: Iterable[str]) -> str:
        members = self._members[name]
        adopt = _parsed(f"{self._class_name}.{name} = _.{name}")
        return _compact([*self._needed(members, loaded).values(), _class("_", members), adopt])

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
    whole = ast.parse(f"class {name}: pass").body[0]
    assert isinstance(whole, ast.ClassDef)
    whole.body = members
    return whole


def _stand_in(stub: tuple[str, int]) -> ast.stmt:
    name, number = stub
    loaded = f"_load({number}) or self"
    if name == "__getattr__":
        return _parsed(f"{name} = lambda self, name: getattr({loaded}, name)")
    getter = f"lambda self: getattr({loaded}, {name!r})"
    setter = f"lambda self, value: setattr({loaded}, {name!r}, value)"
    if name in _READ_AT_ONCE:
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


def _compact(statements: Iterable[ast.stmt]) -> str:
    """With short local names, and no space that the board's compiler can do without."""
    copies = deepcopy(list(statements))
    for statement in copies:
        for member in statement.body if isinstance(statement, ast.ClassDef) else [statement]:
            if isinstance(member, ast.FunctionDef):
                _shorten_locals(member)
    text = "\n".join(map(ast.unparse, copies))
    return "\n".join(_squeezed(line) for line in text.splitlines() if line)


def _shorten_locals(function: ast.FunctionDef) -> None:
    """Parameters that a user may pass by keyword keep their names."""
    nodes = list(ast.walk(function))
    parameters = [node.arg for node in nodes if isinstance(node, ast.arg)]
    names = [node for node in nodes if isinstance(node, ast.Name)]
    is_public = not function.name.startswith("_") and not function.decorator_list
    fixed = {parameter.arg for parameter in function.args.args[1:] * is_public}
    stored = [node.id for node in names if isinstance(node.ctx, ast.Store)]
    renamed = [name for name in dict.fromkeys(parameters + stored) if name not in fixed]
    taken = fixed | {node.id for node in names} - set(renamed)
    letters = (chr(ord("a") + k % 26) * (1 + k // 26) for k in count())
    short = dict(zip(renamed, (name for name in letters if name not in taken), strict=False))
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = short.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = short.get(node.arg, node.arg)


# A string, which stays, or a space beside punctuation.
_SPARE_SPACE = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|(?<=\W) | (?=[^\w'"])""")


def _squeezed(line: str) -> str:
    content = line.lstrip(" ")
    indent = " " * ((len(line) - len(content)) // 4)
    return indent + _SPARE_SPACE.sub(lambda match: match[1] or "", content)
