import numpy as np
import pytest

from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.subhalos import find_subhalos
from sheettools.cosmology.background import Cosmology
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import open_snapshot
from tests.analysis.halos import planted


def found_and_counted(path, parts, centres):
    """The catalogue, and M200c about the planted centres from all particles."""
    box = planted.write(path, parts)
    with open_snapshot(str(path)) as snap:
        found = find_subhalos(snap, HaloSettings(), True).subhalos
    position, masses = np.vstack([part[0] for part in parts]), []
    critical = Cosmology().mean_density / Cosmology().omega_m
    for centre in centres:
        radius = np.sort(np.linalg.norm(nearest_image(position - centre, box), axis=1))
        mass = planted.PARTICLE_MASS * np.arange(1, len(radius) + 1)
        masses.append(mass[mass >= 200 * critical * 4 / 3 * np.pi * radius**3].max())
    return found, np.array(masses)


@pytest.mark.parametrize(
    ("seed", "count", "concentration", "apart", "bridge", "width", "heat", "speed"),
    [
        (53, 300, 3, 2.0, 150, 0.01, 0.6, 0),  # the core above its saddle is not self-bound
        (74, 500, 3, 1.6, 200, 0.02, 0.6, 0),  # it is, with a tenth of the mass
        (1, 1000, 2, 2.5, 200, 0.02, 0.5, 0.4),
        (2, 1800, 4, 3.0, 200, 0.05, 0.5, 1),
        (3, 150, 10, 1.6, 60, 0.05, 0.5, 0.4),
    ],
)
def test_a_bridged_neighbour_is_a_whole_halo(
    tmp_path, seed, count, concentration, apart, bridge, width, heat, speed
):
    pair, rng = ((2000, count), (8, concentration)), np.random.default_rng(seed)
    parts, centres = planted.bridged(rng, *pair, apart, bridge, width, heat, speed)
    parts[1] = parts[1][0], 1.1 * parts[1][1]
    found, masses = found_and_counted(tmp_path / "in.hdf5", parts, centres)
    is_halo = (found.enclosing() == np.arange(len(found))) & (found.m200c > 0)
    assert found.m200c[is_halo] == pytest.approx(masses, rel=0.05)
    assert found.host[is_halo].tolist() == [1, 1] and found.bound[is_halo][1] > 0.8 * count
    assert len(np.unique(found.member_ids)) == found.bound.sum()


def test_a_neighbours_satellite_stays_one_and_weighs_its_members(tmp_path):
    rng = np.random.default_rng(5)
    parts, centres = planted.bridged(rng, (3000, 1500), (8, 3), 2.2, 250, 0.01, 0.5, 0)
    position, velocity, _ = planted.sphere(80, rng, 12)
    parts.append((position + centres[1] + [0, 0.045, 0], velocity + np.array([0, 0, 60])))
    found, masses = found_and_counted(tmp_path / "in.hdf5", parts, centres)
    assert found.m200c[:2] == pytest.approx(masses, rel=0.05)
    moon = np.linalg.norm(
        nearest_image(found.centre - centres[1] - [0, 0.045, 0], found.box), axis=1
    )
    assert found.enclosing()[moon.argmin()] == 1 and found.parent[moon.argmin()] == 2
    assert 0 < found.m200c[moon.argmin()] <= found.mass[moon.argmin()]
