"""Imports run one way, as docs/architecture.md draws it."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.commands import ROOT

PACKAGE = ROOT / "sheettools"
LAYERS = (
    ("__init__", "cli"),
    ("commands",),
    ("plots",),
    ("analysis", "hernquist"),
    ("evolve",),
    ("gravity",),
    ("initial",),
    ("files",),
    ("sheet",),
    ("kernels",),
    ("cosmology", "parallel"),
    ("stopwatch", "report", "errors", "version"),
)
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imported(tree):
    """The package's modules that a module imports, within its functions too."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "the kernel cache cannot follow a relative import"
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("sheettools") for alias in node.names)
    return {module for module in MODULES if f"sheettools.{module}" in names}


IMPORTS = {module: imported(tree) for module, tree in MODULES.items()}


def part(module):
    return module.partition(".")[0]


def test_every_part_has_a_layer():
    assert set(map(part, MODULES)) == set(DEPTH)


@pytest.mark.parametrize("importer", DEPTH)
def test_imports_point_down(importer):
    upward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if part(module) == importer != part(other) and DEPTH[part(other)] <= DEPTH[importer]
    ]
    assert upward == []


def test_no_modules_import_each_other():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_the_manual_names_every_part():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [name for name in DEPTH if f"`{name}" not in page] == []
