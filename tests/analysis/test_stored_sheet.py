"""Maps have the mass of a run where its gravity had it."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.nodes import nodes_of
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.stored_sheet import StoredSheet
from sheettools.files.snapshots.matter import read_matter
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.gravity.mesh import deposit
from sheettools.sheet.elements import Stage
from sheettools.sheet.matter import SHAPED
from tests.commands import DATA

RUN = DATA / "version-2" / "adaptive.hdf5"
CELLS = 32


def waves(density, order, shift):
    """The longest modes, with the B-spline of this order divided out."""
    k = np.arange(-1, 2)
    kernel = np.exp(-2j * np.pi * np.outer(k, np.arange(CELLS) + shift) / CELLS) / CELLS
    kernel /= np.sinc(k / CELLS)[:, np.newaxis] ** order
    return np.einsum("ijk,ai,bj,ck->abc", density, kernel, kernel, kernel, optimize=True)


def felt(path):
    """Gravity's mesh of the mass that is not released."""
    with open_snapshot(path) as snap:
        matter = read_matter(snap, use_sheet=True)
    unreleased = matter.roles * (matter.roles & SHAPED > 0)
    return deposit.density(replace(matter, roles=unreleased), CELLS)


def drawn(path):
    with open_snapshot(path) as snap:
        return make_map(snap, MapSettings(grid=CELLS, only="sheet")).data


def test_a_map_has_the_mass_of_divided_elements_where_gravity_has_it(tmp_path):
    undivided = shutil.copy(RUN, tmp_path / "undivided.hdf5")
    with h5py.File(undivided, "a") as file:
        del file["Sheet/Level"]
    mesh, grid = felt(RUN), drawn(RUN)
    assert grid.mean(dtype=float) == pytest.approx(mesh.mean(dtype=float), rel=1e-5)
    exact = waves(mesh, 4, 0)
    error, by_tracers_alone = (
        np.linalg.norm(waves(each, 1, 0.5) - exact) / np.linalg.norm(exact)
        for each in (grid, drawn(undivided))
    )
    assert error < 0.015 < by_tracers_alone


@pytest.mark.parametrize("stage", [Stage.AWAKE, Stage.DIVIDED])
def test_only_particles_with_mass_move_gravity_and_the_surface(tmp_path, stage):
    def surface(path):
        with open_snapshot(path) as snap:
            return nodes_of(StoredSheet(snap)).displacement

    with open_snapshot(RUN) as snap:
        chosen = StoredSheet(snap).particle_stages(0, snap.header.count) == stage
    moved = shutil.copy(RUN, tmp_path / "moved.hdf5")
    with h5py.File(moved, "a") as file:
        file["PartType1/Coordinates"][...] += 20 * chosen[:, np.newaxis]
    assert chosen.any()
    for of in (felt, surface):
        assert np.array_equal(of(moved), of(RUN)) == (stage == Stage.AWAKE)
