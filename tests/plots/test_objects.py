"""Pictures of profiles, and of a catalogue over a map."""

from dataclasses import replace

import numpy as np
import pytest

import sheettools as st
from tests.commands import DATA
from tests.plots.legible import assert_legends_cover_nothing, assert_legible

ZOOM, HALOS = DATA / "version-2" / "zoom.hdf5", DATA / "version-2" / "halos.hdf5"
PROFILE = st.load(DATA / "version-3" / "profile.hdf5")


def test_profiles_are_drawn_together_with_their_fit():
    other = replace(PROFILE, density=2 * PROFILE.density, fit={}, fit_density=None)
    figure = st.plot([PROFILE, other], label=["one", "two"])
    assert_legible(figure)
    assert assert_legends_cover_nothing(figure) == len(figure.axes) == 4
    assert "nfw fit" in [text.get_text() for text in figure.axes[0].get_legend().texts]
    faint, firm = (line.get_ydata() for line in figure.axes[3].lines[:2])
    assert faint == pytest.approx(PROFILE.density / PROFILE.fit_density)
    assert np.array_equal(np.isfinite(firm), PROFILE.converged)
    (ratio,) = st.plot([PROFILE, other], show="ratio", reference=1).axes
    assert ratio.lines[2].get_ydata() == pytest.approx(2)


def test_a_halo_is_circled_where_the_map_has_it():
    chart = st.project(ZOOM, centre=(0.2, 0, 0), width=3, pixels=8, density="particles")
    found, axes = st.load(HALOS), st.plot([chart, HALOS]).axes[0]
    rings = axes.collections[0]
    assert np.array(rings.get_offsets()[0]) == pytest.approx(found.centre[0, :2] - (10, 0))
    assert "1" in [text.get_text() for text in axes.texts]
    with pytest.raises(st.BadInput, match="give the catalogue of the map's snapshot"):
        st.plot([replace(chart, a=1.0), HALOS])
