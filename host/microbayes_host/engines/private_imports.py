"""Points a model's imports of its helpers at a package of their own, for a board.

There, another model, the user or the firmware may have modules of the same names.
"""

import ast

from microbayes_host.models.editing import (
    Edit,
    edited,
    end_of,
    for_micropython,
    start_of,
    with_bounded_loops,
)
from microbayes_host.models.loading import ModelFile


def private_sources(file: ModelFile, package: str) -> tuple[str, dict[str, str]]:
    """The model's source and its helpers', for when the helpers are inside `package`."""
    names = {path.partition("/")[0].removesuffix(".py") for path in file.helpers}

    def for_the_board(source: str) -> str:
        source = with_bounded_loops(source) if file.bounds_loops else source
        return for_micropython(_redirected(source, names, package))

    helpers = {path: for_the_board(source) for path, source in file.helpers.items()}
    return for_the_board(file.source), helpers


def _redirected(source: str, names: set[str], package: str) -> str:
    edits = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            text = "; ".join(_statement(alias, names, package) for alias in node.names)
            edits.append(Edit(start_of(node), end_of(node), text))
        elif isinstance(node, ast.ImportFrom) and _is_among(node, names):
            text = ast.unparse(node).replace("from ", f"from {package}.", 1)
            edits.append(Edit(start_of(node), end_of(node), text))
    return edited(source, edits)


def _is_among(node: ast.ImportFrom, names: set[str]) -> bool:
    return not node.level and (node.module or "").partition(".")[0] in names


def _statement(alias: ast.alias, names: set[str], package: str) -> str:
    top = alias.name.partition(".")[0]
    if top not in names:
        return f"import {ast.unparse(alias)}"
    parent, _, last = f"{package}.{alias.name}".rpartition(".")
    statement = f"from {parent} import {last} as {alias.asname or top}"
    # `import a.b` loads b, and binds a.
    is_dotted = "." in alias.name and not alias.asname
    return f"{statement}; from {package} import {top}" if is_dotted else statement
