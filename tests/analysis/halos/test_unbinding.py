import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from sheettools.analysis.halos import unbinding

SOFTENING = 0.01


def one_at_a_time(position, velocity):
    kernel = 1 / np.hypot(cdist(position, position), SOFTENING)
    np.fill_diagonal(kernel, 0)
    left, depth = np.ones(len(position), bool), kernel.sum(axis=1)
    while left.sum() > 1:
        energy = ((velocity - velocity[left].mean(axis=0)) ** 2).sum(axis=1) / 2 - depth
        worst = np.argmax(np.where(left, energy, -np.inf))
        if energy[worst] < 0:
            return left, kernel.sum(axis=1)
        left[worst], depth = False, depth - kernel[worst]
    return np.zeros_like(left), kernel.sum(axis=1)


def halo_with_a_stream(seed, count, heat):
    """A fifth of the members fly through, so the mean velocity of all is not the halo's."""
    rng = np.random.default_rng(seed)
    position, velocity = rng.normal(size=(2, count, 3))
    velocity[: count // 5, 0] += 8
    return position, velocity * heat * np.sqrt(count)


@given(
    st.integers(0, 1 << 30), st.lists(st.integers(2, 120), min_size=1, max_size=4), st.floats(0, 1)
)
def test_small_groups_lose_the_members_that_a_plain_loop_removes(seed, sizes, heat):
    groups = [halo_with_a_stream(seed, size, heat) for size in sizes]
    bound, depth, _ = unbinding.unbind(
        *map(np.vstack, zip(*groups, strict=True)), np.array(sizes), SOFTENING
    )
    expected = [one_at_a_time(*group) for group in groups]
    assert (bound == np.concatenate([left for left, _ in expected])).all()
    assert depth == pytest.approx(np.concatenate([whole for _, whole in expected]), rel=1e-3)


@pytest.mark.parametrize(
    ("heat", "least", "most"), [(0.3, 0.7, 0.8), (0.45, 0.3, 0.7), (2, 0, 0.01)]
)
def test_a_large_group_sheds_in_batches_what_it_would_one_at_a_time(monkeypatch, heat, least, most):
    monkeypatch.setattr(unbinding, "MOST_BY_DIRECT_SUM", 200)
    position, velocity = halo_with_a_stream(1, 2000, heat)
    bound, depth, bound_depth = unbinding.unbind(position, velocity, np.array([2000]), SOFTENING)
    expected, exact_depth = one_at_a_time(position, velocity)
    assert least <= expected.mean() <= most
    assert (bound != expected).mean() < 0.005
    assert depth == pytest.approx(exact_depth, rel=0.01)
    if bound.any():
        _, own_depth = one_at_a_time(position[bound], 0 * velocity[bound])
        assert bound_depth[bound] == pytest.approx(own_depth, rel=0.02)
