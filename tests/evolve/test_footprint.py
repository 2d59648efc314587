import re

from sheettools.evolve.defaults import resolve
from sheettools.evolve.footprint import footprint
from sheettools.report import size
from tests.commands import ROOT, shell


def needs(n, box, ranks):
    mesh, tree = (
        footprint(resolve({"force": force}, {}, n, box, True), n, box, ranks)
        for force in ("pm", "cubes")
    )
    return [size(x) for x in (mesh.memory, tree.memory, mesh.mesh_traffic, tree.tree_traffic)]


def test_the_manual_has_the_figures_of_the_model():
    manual = (ROOT / "docs" / "clusters.md").read_text()
    rows = re.findall(r"^\| (\d+)³ \| (\d+) \| (\d+) \| (.*) \|$", manual, re.MULTILINE)
    assert len(rows) == 6
    for n, box, ranks, figures in rows:
        assert figures.split(" | ") == needs(int(n), int(box), int(ranks))


def test_a_dry_run_has_them_too():
    said = shell("sheet-ic -q -n 32 --box 20 | sheet-run --dry-run --ranks 64").stdout
    assert re.findall(r": (.*) a rank", said) == needs(32, 20, 64)[1:]
