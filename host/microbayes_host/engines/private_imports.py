"""Points a model's imports of its helpers at a package of their own, for a board.

There, another model, the user or the firmware may have modules of the same names.
"""

import ast
import re
from itertools import accumulate

from microbayes_host.models.loading import ModelFile


def private_sources(file: ModelFile, package: str) -> tuple[str, dict[str, str]]:
    """The model's source and its helpers', for when the helpers are inside `package`."""
    names = {path.partition("/")[0].removesuffix(".py") for path in file.helpers}
    helpers = {path: _redirected(source, names, package) for path, source in file.helpers.items()}
    return _redirected(file.source, names, package), helpers


def _redirected(source: str, names: set[str], package: str) -> str:
    """Edited in place, so that a traceback's line numbers hold."""
    data = source.encode()  # ast counts columns in bytes
    starts = [0, *accumulate(map(len, data.splitlines(keepends=True)))]
    nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]
    for node in sorted(nodes, key=lambda n: (n.lineno, n.col_offset), reverse=True):
        start = starts[node.lineno - 1] + node.col_offset
        end = starts[(node.end_lineno or 0) - 1] + (node.end_col_offset or 0)
        text = data[start:end].decode()
        if isinstance(node, ast.Import):
            text = "; ".join(_statement(alias, names, package) for alias in node.names)
        elif not node.level and (node.module or "").partition(".")[0] in names:
            text = re.sub(r"^from[\s\\]+", f"from {package}.", text)
        data = data[:start] + text.encode() + data[end:]
    return data.decode()


def _statement(alias: ast.alias, names: set[str], package: str) -> str:
    top = alias.name.partition(".")[0]
    if top not in names:
        return f"import {ast.unparse(alias)}"
    parent, _, last = f"{package}.{alias.name}".rpartition(".")
    statement = f"from {parent} import {last} as {alias.asname or top}"
    # `import a.b` loads b, and binds a.
    is_dotted = "." in alias.name and not alias.asname
    return f"{statement}; from {package} import {top}" if is_dotted else statement
