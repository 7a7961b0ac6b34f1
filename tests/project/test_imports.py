"""The host's imports point one way. Those in functions and for type checkers count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import microbayes_host

ROOT = Path(microbayes_host.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in ROOT.rglob("*.py")}


def imports_of(path):
    folder = path.relative_to(ROOT.parent).parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = ".".join(filter(None, [*folder[: -node.level], node.module]))
            for alias in node.names:
                yield name if (name := f"{parent}.{alias.name}") in MODULES else parent


def graph(depth=None):
    """What each module imports, with names cut to `depth` parts below microbayes_host."""

    def group(name):
        return ".".join(name.split(".")[: depth and depth + 1])

    edges = {}
    for name, path in MODULES.items():
        used = {group(other) for other in imports_of(path) if other in MODULES}
        edges.setdefault(group(name), set()).update(used - {group(name)})
    return edges


def assert_no_cycle(edges):
    # A CycleError lists the cycle.
    order = list(TopologicalSorter(edges).static_order())
    assert "microbayes_host.errors" in order


def test_no_modules_import_each_other():
    assert_no_cycle(graph())


def test_no_top_level_packages_import_each_other():
    assert_no_cycle(graph(depth=1))


def test_no_stages_of_the_compiler_import_each_other():
    edges = graph(depth=2)
    assert_no_cycle({name: edges[name] for name in edges if ".compiler." in name})
