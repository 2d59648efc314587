"""The fast solver beside its plain twin, with which it shares no code."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import sheettools
from tests.commands import ROOT, shell
from tests.evolve.runs import evolve, initial

FOLDER = ROOT / "examples" / "plain"
plain = SimpleNamespace(**runpy.run_path(FOLDER / "solver.py", run_name=__name__))
RANDOM = "--box 3 --wdm-mass 250eV --sigma8 1.6 --seed"


def test_a_plane_wave_follows_zeldovich(tmp_path):
    start = sheettools.load(initial(tmp_path, "-n 8 --box 10 --omega-m 1 --wave 1,0,0:0.5"))
    first, last = plain.start(start), plain.run(start, until=0.1, steps=10)
    q, growth = plain.sites(8, start.lattice.offset, 10), 0.1 / start.a
    assert abs(last.x - q - growth * (first.x - q)).max() < 0.03 * abs(last.x - q).max()
    assert abs(last.dxq - np.eye(3) - growth * (first.dxq - np.eye(3))).max() < 0.03
    assert (last.state == plain.WHOLE).all()


@pytest.mark.parametrize("seed", [3, *(pytest.param(s, marks=pytest.mark.long) for s in (4, 6))])
def test_both_make_the_same_sheet_and_haloes(tmp_path, seed):
    source, spacing = initial(tmp_path, f"-n 8 {RANDOM} {seed}"), 3 / 8
    fast = evolve(source, tmp_path / "fast", l_min=plain.SMALLEST_CUBE * spacing)
    sheet = plain.run(sheettools.load(source), steps=40)

    tracers = sheet.x - plain.sites(8, fast.sheet_lattice.offset, 3) - fast.sheet["Displacement"]
    particles = (sheet.particle_x.reshape(-1, 3) - fast.position + 1.5) % 3 - 1.5
    moved = np.median(np.linalg.norm(fast.sheet["Displacement"], axis=-1))
    assert np.median(np.linalg.norm(tracers, axis=-1)) < 0.03 * min(spacing, moved)
    assert np.percentile(np.linalg.norm(particles, axis=-1), 90) < 0.15 * spacing

    log10_stream_density = -np.log10(abs(np.linalg.det(sheet.dxq)))
    assert np.median(abs(log10_stream_density - fast.sheet["Log10StreamDensity"])) < 0.06
    state = np.where(fast.sheet["Released"], plain.RELEASED, fast.sheet["Level"])
    assert len(set(state.ravel())) == 3 and np.mean(state == sheet.state) > 0.85


@pytest.mark.long
def test_its_picture_is_drawn(tmp_path):
    shell(f"sheet-ic -n 4 {RANDOM} 3 | tee ic.hdf5 | sheet-run -o final.hdf5", tmp_path)
    shell(f"python {FOLDER}/picture.py ic.hdf5 final.hdf5 plain.png", tmp_path)
    assert (tmp_path / "plain.png").stat().st_size > 20_000
