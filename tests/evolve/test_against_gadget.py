"""The default run beside GADGET-4's of the same universe, with eight particles to a tracer."""

import numpy as np
import pytest

from tests.commands import DATA, shell

BOX, MEMBERS, CENTRE, VMAX = 5, 0, slice(2, 5), 11


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gadget")
    shell(
        f"sheet-ic -n 16 --box {BOX} --wdm-mass 250eV --seed 2 | sheet-run -o final.hdf5 &&"
        "sheet-power final.hdf5 --mesh 64 > power.txt && sheet-halos final.hdf5 > halos.txt",
        folder,
    )
    return folder


def both(folder, name):
    return np.loadtxt(folder / name), np.loadtxt(DATA / "gadget4" / f"warm_{name}")


def test_the_power_spectrum(folder):
    ours, theirs = both(folder, "power.txt")
    np.testing.assert_allclose(ours[:8, :2], theirs[:8, :2], rtol=0.025)
    np.testing.assert_allclose(ours[:12, :2], theirs[:12, :2], rtol=0.05)


def test_the_largest_haloes(folder):
    ours, theirs = (halos[:3] for halos in both(folder, "halos.txt"))
    assert (abs(ours[:, MEMBERS] / theirs[:, MEMBERS] - 1) < (0.04, 0.04, 0.08)).all()
    np.testing.assert_allclose(ours[:, VMAX], theirs[:, VMAX], rtol=0.07)
    assert abs((ours[:, CENTRE] - theirs[:, CENTRE] + BOX / 2) % BOX - BOX / 2).max() < 0.08
