"""Plain particles on a mesh grow long waves as linear theory says, or the run warns."""

import numpy as np
import pytest

import sheettools
from sheettools.cosmology.background import Cosmology
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.planning.defaults import resolve
from tests.commands import shell
from tests.evolve.runs import evolve, initial

PLAIN = {"scheme": "nbody", "force": "pm", "gde": "none"}
LONGEST = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0), (0, 1, 1), (1, 1, 1), (2, 0, 0), (2, 1, 0)]


def amplitudes(snapshot, n):
    q = np.moveaxis(np.indices((n,) * 3), 0, -1) / n
    displacement = (snapshot.position.reshape(q.shape) / snapshot.box - q + 0.5) % 1 - 0.5
    modes = np.fft.fftn(displacement, axes=(0, 1, 2))
    return np.array([modes[k] @ k for k in LONGEST])


def growth_error(source, n, **given):
    first, last = sheettools.load(source), evolve(source, source.with_name("last"), **given)
    linear = Cosmology().growth(1.0) / Cosmology().growth(first.a)
    return abs(amplitudes(last, n) / amplitudes(first, n) / linear - 1).max()


@pytest.mark.parametrize(
    ("n", "flags", "limit"),
    [(16, "--seed 2", 0.01), (16, "--seed 3 --wdm-mass 30eV", 0.01), (32, "--seed 4", 0.003)],
)
def test_the_default_mesh_grows_the_longest_waves_right(tmp_path, n, flags, limit):
    source = initial(tmp_path, f"-n {n} --box 100 --sigma8 0.003 {flags}")
    assert growth_error(source, n, **PLAIN) < limit


def test_a_mesh_is_right_or_warned_of(tmp_path):
    source = initial(tmp_path, "-n 16 --box 100 --sigma8 0.003 --fixed")
    for mesh in 6, 16, 24, 32, 40, 48:
        settings = resolve(PLAIN | {"mesh": mesh}, {}, 16, 100, lattice=True)
        warned = FORCES["pm"].warning(settings, 16) is not None
        assert warned == (growth_error(source, 16, mesh=mesh, **PLAIN) > 0.01), mesh
    line = "sheet-run ic.hdf5 --scheme nbody --force pm --mesh 64 --dry-run"
    assert "warning: on --mesh 64" in shell(line, tmp_path).stderr
