import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from sheettools.analysis.halos import friends, kdtree

seeds, counts = st.integers(0, 1 << 30), st.integers(0, 600)


def clumps(seed, count):
    """Points in a unit box: clustered, across its edges, and some of them coincident."""
    rng = np.random.default_rng(seed)
    spread = rng.choice([0, 0.01, 0.05, 0.5], (count, 1))
    return (rng.integers(0, 2, (count, 3)) / 2 + spread * rng.normal(size=(count, 3))) % 1


def distances(first, second):
    apart = first[:, np.newaxis] - second
    return np.linalg.norm(apart - np.rint(apart), axis=-1)


@given(seeds, counts, st.floats(1e-3, 0.6), st.integers(1, 5))
def test_groups_are_the_connected_parts_of_the_graph_of_all_pairs(seed, count, length, fewest):
    points = clumps(seed, count)
    parts, label = connected_components(distances(points, points) <= length)
    expected = [set(np.flatnonzero(label == part)) for part in range(parts)]
    sizes, members = friends.groups(kdtree.build(points, 4), 1.0, length, fewest)
    found = {frozenset(group) for group in np.split(members, np.cumsum(sizes))[:-1]}
    assert found == {frozenset(group) for group in expected if len(group) >= fewest}
    assert (np.diff(sizes) <= 0).all()


@given(seeds, counts)
def test_spheres_hold_the_points_that_a_direct_count_finds(seed, count):
    points, centres = clumps(seed, count), clumps(seed + 1, 5)
    radii = np.random.default_rng(seed).uniform(0, 0.8, (5, 4))
    expected = (distances(centres, points)[:, np.newaxis] <= radii[..., np.newaxis]).sum(axis=-1)
    assert (kdtree.count_within(kdtree.build(points, 4), 1.0, centres, radii) == expected).all()
