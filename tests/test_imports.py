"""No module of the package takes part in a circle of imports, be it only for typing."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import epimodels as em


def imports(root):
    """For each module, the modules of the package that it imports anywhere in its text."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in root.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names} & set(paths)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {n if n in paths else node.module for n in named} & set(paths)
    return graph


def test_there_is_no_circle():
    graph = imports(Path(em.__file__).parent)
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 50


def test_a_circle_for_typing_would_be_found(tmp_path):
    root = tmp_path / "package"
    root.mkdir()
    (root / "a.py").write_text("from package import b")
    (root / "b.py").write_text("if TYPE_CHECKING:\n    from package.a import A")
    with pytest.raises(CycleError):
        TopologicalSorter(imports(root)).prepare()
