"""Runs beside GADGET-4's of the same universe, with eight particles to a tracer."""

import numpy as np

from sheettools import load
from tests.commands import DATA, shell

MEMBERS, CENTRE, VMAX = 0, slice(2, 5), 11
GADGET = DATA / "gadget4"


def beside_gadget(folder, run, name, mesh):
    """Our spectrum and theirs; our three largest haloes and theirs."""
    analysis = f"sheet-power final.hdf5 --mesh {mesh} > power && sheet-halos final.hdf5 > halos"
    shell(f"{run} -o final.hdf5 && {analysis}", folder, timeout=900)
    power, halos = (
        [np.loadtxt(path) for path in (folder / kind, GADGET / f"{name}_{kind}.txt")]
        for kind in ("power", "halos")
    )
    return power, [table[:3] for table in halos]


def assert_haloes_alike(ours, theirs, box, members):
    assert (abs(ours[:, MEMBERS] / theirs[:, MEMBERS] - 1) < members).all()
    np.testing.assert_allclose(ours[:, VMAX], theirs[:, VMAX], rtol=0.07)
    assert abs((ours[:, CENTRE] - theirs[:, CENTRE] + box / 2) % box - box / 2).max() < 0.08


def test_the_default_run(tmp_path):
    run = f"sheet-run {GADGET}/monofonic_ic.hdf5"
    (ours, theirs), halos = beside_gadget(tmp_path, run, "monofonic", 128)
    np.testing.assert_allclose(ours[:24, :2], theirs[:24, :2], rtol=0.04)
    assert_haloes_alike(*halos, 10, 0.03)
    assert load(tmp_path / "final.hdf5").log["ReleasedFraction"][-1] < 0.32


def test_a_sheet_that_is_never_divided(tmp_path):
    run = "sheet-ic -n 16 --box 5 --wdm-mass 250eV --seed 2 | sheet-run --sheet-levels 0"
    (ours, theirs), halos = beside_gadget(tmp_path, run, "warm", 64)
    np.testing.assert_allclose(ours[:8, :2], theirs[:8, :2], rtol=0.025)
    np.testing.assert_allclose(ours[:12, :2], theirs[:12, :2], rtol=0.05)
    assert_haloes_alike(*halos, 5, (0.04, 0.04, 0.08))
