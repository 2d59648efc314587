import re
import tracemalloc

import pytest

from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.planning.defaults import resolve
from sheettools.evolve.planning.footprint import footprint
from sheettools.gravity.targets import Targets
from sheettools.report import size
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.drift import Drift
from tests.commands import ROOT, shell
from tests.evolve.runs import initial, prepare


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


@pytest.mark.parametrize(
    ("n", "given"), [(32, {"sheet_levels": 0}), (48, {"force": "points", "scheme": "nbody"})]
)
def test_the_model_of_a_tree_is_a_close_bound_on_what_it_allocates(tmp_path, n, given):
    run = prepare(initial(tmp_path, f"-n {n} --box 10 --wdm-mass 250eV"), **given)
    bodies = run.state.bodies
    Drift(bodies).advance(BOX / 20 / bodies.velocity.std())  # into sheets and knots
    matter = run.state.matter()
    targets = Targets(bodies.position, bodies.rung, bodies.last_field)
    solver = run.integrator.gravity.short_range
    list(type(solver)(solver.settings).fields(matter, targets, (0,)))  # loads the kernels
    tracemalloc.start()
    for _ in type(solver)(solver.settings).fields(matter, targets, (0,)):
        pass
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    model, _ = FORCES[run.settings.force].footprint(run.settings, bodies.rung.size, 1)
    assert model / 1.6 < peak < model
