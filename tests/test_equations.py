"""docs/equations.md has every equation of the paper, and names only functions that exist."""

import ast
import re

import pytest

from tests.commands import ROOT

PAGE = (ROOT / "docs" / "equations.md").read_text("utf-8")
ROWS = re.findall(r"^\| (?!equation)(.*?) \| .*? \| (.*?) \|", PAGE, re.M)
EQUATIONS = {"": 33, "B": 41, "C": 5}  # how many the paper numbers, in its text and appendices


@pytest.mark.parametrize("entry", sorted(set(re.findall(r"`(\S+\.py\S*)`", PAGE))))
def test_the_function_exists(entry):
    path, names = entry.split(":")
    scope = ast.parse((ROOT / "sheettools" / path).read_text("utf-8"))
    for name in names.split("."):
        defined = {getattr(node, "name", None): node for node in scope.body}
        assert name in defined, f"{entry} has moved: correct docs/equations.md"
        scope = defined[name]
    assert isinstance(scope, ast.FunctionDef)


def test_every_equation_has_one_row():
    listed = []
    for numbers, code in ROWS:
        assert ".py:" in code or code.startswith("not used")
        if match := re.fullmatch(r"([BC]?)(\d+)(?:(?:–|, )\1(\d+))?", numbers):
            part, first, last = match.groups()
            listed += [(part, n) for n in range(int(first), int(last or first) + 1)]
    assert listed == [(part, n + 1) for part, count in EQUATIONS.items() for n in range(count)]
