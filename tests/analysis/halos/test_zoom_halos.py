import numpy as np
import pytest

import sheettools
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.gadget import GadgetFolder
from sheettools.analysis.halos.subhalos import find_subhalos
from sheettools.analysis.pieces import budget
from sheettools.cosmology.background import CRITICAL_DENSITY, Cosmology
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Level, Particles
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import write_snapshot
from tests.analysis.synthetic import BOX, sphere_of


@pytest.mark.parametrize("memory", [None, 1e5])
def test_a_zoom_is_linked_among_the_finest_and_weighed_by_mass(tmp_path, memory):
    budget.configure(memory)
    rng, fine, coarse = np.random.default_rng(1), 4096, 16**3 - 64
    header = Header(BOX, 1, Cosmology(), fine + coarse, levels=(Level(64, fine), Level(16, coarse)))
    position = rng.uniform(0, 3, (header.count, 3))
    position[:2000] = 5 + sphere_of(0.1 * rng.uniform(size=2000), rng)
    position[2000:3000] = 8 + sphere_of(0.05 * rng.uniform(size=1000), rng)
    # Apart by 0.3 of their own spacing, which is far less than that of all particles.
    position[3000:fine] = [0, 4, 0] + 0.3 * BOX / 64 * np.argwhere(np.ones((11, 10, 10)))[:1096]
    position[fine : fine + 10] = 5 + sphere_of(0.1 * rng.uniform(size=10), rng)
    ids, velocity = np.arange(1, header.count + 1), np.zeros_like(position)
    pieces = [
        (rows.start, Particles(position[rows], velocity[rows], ids[rows]))
        for rows in (slice(0, fine), slice(fine, None))
    ]
    write_snapshot(Destination(str(tmp_path / "draft")), header, None, pieces)
    with open_snapshot(str((tmp_path / "draft").rename(tmp_path / "zoom.hdf5"))) as snap:
        found = find_subhalos(snap, HaloSettings(min_members=500))
        GadgetFolder(str(tmp_path), 0, []).write(snap, found)
    halos, subhalos, mass = found.hosts, found.subhalos, header.particle_mass
    assert halos.members == pytest.approx([2000, 1000], rel=0.02)
    assert halos.volume == pytest.approx(BOX**3 / 64)
    for catalogue in (halos, subhalos):
        assert catalogue.m200c == pytest.approx([2640 * mass, 1000 * mass])
        assert catalogue.contamination == pytest.approx([640 / 2640, 0])
    assert np.isnan(halos.converged_radius).tolist() == [True, False]
    assert 200 * CRITICAL_DENSITY * 4 * np.pi / 3 * halos.r200c**3 == pytest.approx(halos.m200c)

    radius, edges = np.linalg.norm(position - halos.centre[0], axis=1), halos.profile_edges[0]
    shells = np.histogram(radius, edges, weights=header.masses(0, header.count))[0]
    density = shells / (4 * np.pi / 3 * np.diff(edges**3)) / Cosmology().mean_density
    assert halos.profile_density[0] == pytest.approx(density, rel=0.02)

    ordered = sheettools.load((tmp_path / "snapshot_000.hdf5").rename(tmp_path / "ordered.hdf5"))
    assert ordered.levels == header.levels and np.array_equal(ordered.ids[fine:], ids[fine:])
    assert np.array_equal(
        ordered.ids[: subhalos.bound[0]], subhalos.member_ids[: subhalos.bound[0]]
    )
