"""Imports between the rooms of gravity/ run one way, as its __init__.py says."""

import ast

import pytest

from tests.commands import ROOT

GRAVITY = ROOT / "sheettools" / "gravity"
FOR_ALL = {"field", "targets"}
MAY_IMPORT = {
    "mesh": set(),
    "substep": set(),
    "tree": {"substep"},
    "points": {"substep", "tree"},
    "cubes": {"substep", "tree", "mesh"},  # a stored tree deposits its leaves
}


def nodes_in(room):
    for path in (GRAVITY / room).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text("utf-8")))


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_a_room_imports_only_those_below_it(room):
    names = [
        f"{node.module}.{alias.name}".split(".")
        for node in nodes_in(room)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    ]
    imported = {name[2] for name in names if name[:2] == ["sheettools", "gravity"]}
    assert imported and imported <= {room} | FOR_ALL | MAY_IMPORT[room]


@pytest.mark.parametrize("room", ["tree", "substep"])
def test_shared_code_never_asks_which_kind_it_serves(room):
    attributes = {node.attr for node in nodes_in(room) if isinstance(node, ast.Attribute)}
    assert not attributes & {"points", "cubes", "softening", "l_min", "by_ghosts"}


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_a_room_s_first_page_names_all_that_is_in_it(room):
    page = (GRAVITY / room / "__init__.py").read_text("utf-8")
    paths = [path for path in (GRAVITY / room).iterdir() if path.name[0] not in "_."]
    assert [path.name for path in paths if path.name not in page] == []
