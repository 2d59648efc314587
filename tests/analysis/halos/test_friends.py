import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from sheettools.analysis.halos import kdtree, linking
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.surroundings import Surroundings

seeds, counts = st.integers(0, 1 << 30), st.integers(1, 600)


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
    rule = linking.Rule(1.0, length, fewest)
    sizes, rows, _ = linking.link_tree(kdtree.build(points, 16), rule)
    found = set(map(frozenset, rows))
    assert found == {frozenset(group) for group in expected if len(group) >= fewest}
    assert (np.diff(sizes) <= 0).all()

    budget.configure(4000)
    cut = linking.link(lambda *run: points[slice(*run)].copy(), np.arange(count, dtype="i4"), rule)
    assert list(map(list, cut.rows)) == list(map(list, rows))
    assert sorted(np.concatenate(cut.batches(100))) == list(range(len(sizes)))


@given(seeds, counts)
def test_spheres_hold_the_points_that_a_direct_count_finds(seed, count):
    points, centres = clumps(seed, count), clumps(seed + 1, 5)
    radii = np.random.default_rng(seed).uniform(0, 0.8, (5, 4))
    expected = (distances(centres, points)[:, np.newaxis] <= radii[..., np.newaxis]).sum(axis=-1)
    assert (kdtree.count_within(kdtree.build(points, 4), 1.0, centres, radii) == expected).all()


@given(seeds, st.sampled_from([(1, 0.7), (5, 0.7), (200, 1e-4), (200, 0.02)]))
def test_surroundings_hold_all_points_of_the_boxes_that_they_cover(seed, boxes):
    count, size = boxes
    points, centres = clumps(seed, 500), clumps(seed + 1, 2 * count)
    half = np.random.default_rng(seed).uniform(0, size, (2 * count, 3))
    low, high = centres - half, centres + half
    near = Surroundings(low[:count], high[:count], 1.0)
    covered = near.covers(low, high)
    inside = ((points[:, np.newaxis] - low) % 1 <= 2 * half).all(axis=-1)
    assert covered[:count].all() and near.holds(points)[inside[:, covered].any(axis=1)].all()
    if count == 1:
        assert near.holds(points).sum() <= inside[:, 0].sum() + 1
