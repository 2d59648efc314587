"""Tracks and orbits of spheres whose lives are known."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import sheettools as st
from sheettools.analysis.halos.groups import most_common
from sheettools.analysis.tracks import orbits
from sheettools.cosmology.background import GRAVITY
from sheettools.files.tracks import MASS_SHARES
from tests.analysis.halos.planted import PARTICLE_MASS, sphere, vmax
from tests.analysis.synthetic import write_particles
from tests.analysis.tracks.orbiting import COSMOLOGY, write_series
from tests.commands import shell
from tests.evolve.runs import differing
from tests.plots.legible import assert_legends_cover_nothing, assert_legible

STARTS = {
    "through the centre": ((1, 0, 0), (0, 0, 0)),
    "eccentric": ((0, 0.9, 0), (0, 0, 0.3)),
    "round": ((0, 0, -0.8), (0.55, 0, 0)),
    "falling in": ((-1.5, 0, 0), (0.7, 0.35, 0)),
    "inside from the first": ((0, -0.3, 0.1), (0.9, 0, 0)),
}
TIMES = np.geomspace(0.6, 1, 21)  # ten to the orbits of the first three


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    paths, true_orbits, first_ids, _ = write_series(folder, STARTS.values(), TIMES, seed=7)
    trees = st.track(paths[::-1], output=folder / "tracks.hdf5")
    sphere_of = np.searchsorted(first_ids, trees.most_bound_id, "right") - 1
    return folder, trees, true_orbits, sphere_of


def test_each_keeps_its_identity_and_its_speed(planted):
    _, trees, _, sphere_of = planted
    assert len(trees.tracks) == 6 and trees.tracks.alive.all()
    for track in trees.tracks.track:
        life = trees.life_of(track)
        assert len(life) == len(TIMES) and len(set(sphere_of[life])) == 1
        assert np.array_equal(life, trees.main_branch(track))
        assert trees.vmax[life] == pytest.approx(trees.tracks.vpeak[track - 1], rel=0.03)


@pytest.mark.parametrize("index", range(len(STARTS)), ids=STARTS)
def test_orbits_between_the_outputs(planted, index):
    _, trees, true_orbits, sphere_of = planted
    found, true = st.satellites(trees, reach=3), true_orbits[index]
    (row,) = np.flatnonzero([sphere_of[trees.life_of(own)[0]] == index + 1 for own in found.track])
    # The host's centre is a particle's place, and so only known to about 0.1% of R200c.
    margin = 0.003 * found.r200c * (index == 0)
    assert found.r_peri[row] == pytest.approx(true.distance.min(), rel=0.05, abs=margin)
    assert found.r_apo[row] == pytest.approx(true.distance[true.pericentres[0] :].max(), rel=0.05)
    assert found.passages[row] == len(true.pericentres)
    assert found.position[row] == pytest.approx(true.position[-1], abs=0.02 * found.r200c)
    assert found.velocity[row] == pytest.approx(true.velocity[-1], abs=5)
    is_inside = true.distance < np.interp(true.a, found.orbit_times, found.orbit_edge)
    crossing = np.nan if is_inside[0] else true.a[is_inside.argmax()]
    assert found.a_infall[row] == pytest.approx(crossing, abs=0.003, nan_ok=True)


def test_half_of_the_outputs_give_the_same_peaks(planted):
    folder, trees, *_ = planted
    fewer = st.track(sorted(folder.glob("snap_*"))[::2]).tracks
    assert np.sort(fewer.vpeak) == pytest.approx(np.sort(trees.tracks.vpeak), rel=0.02)


def test_the_commands_print_their_tables_and_agree_on_ranks_and_in_pieces(planted):
    folder, trees, *_ = planted
    done = shell(
        """set -e
        mpiexec -n 2 sheet-track snap_0[1-3]* snap_00.hdf5 --memory 3MB -o ranks.hdf5
        sheet-satellites < tracks.hdf5; echo; sheet-mergers tracks.hdf5 --halo 2""",
        folder,
    )
    first = st.track(sorted(folder.glob("snap_0[0-3]*")), output=folder / "serial.hdf5")
    assert differing(folder / "ranks.hdf5", folder / "serial.hdf5") == []
    assert " ".join(st.table(first).dtype.names) == (
        "track alive host a_birth Mpeak Vpeak a_peak mass Vmax x y z real orphan contamination"
    )
    satellites, branch = (np.loadtxt(part.splitlines()) for part in done.stdout.split("\n\n"))
    assert satellites[:, 0].tolist() == st.satellites(trees).track.tolist()
    assert satellites.shape[1] == 19 and (np.diff(satellites[:, 2]) <= 0).all()
    assert branch[:, 0] == pytest.approx(TIMES) and (branch[:, 6:] > 0).all()


def test_gadgets_tables_go_with_the_trees(planted, tmp_path):
    trees = st.track(sorted(planted[0].glob("snap_0[45]*")), gadget=tmp_path, number=8)
    st.save(trees, tmp_path / "trees.hdf5")
    with h5py.File(tmp_path / "trees.hdf5") as file:
        rows = {name: file[f"TreeHalos/{name}"][:] for name in ("SnapNum", "SubhaloNr")}
    for number in 8, 9:
        with h5py.File(tmp_path / f"fof_subhalo_tab_00{number}.hdf5") as file:
            own = rows["SnapNum"] == number
            listed = file["Subhalo/SubhaloIDMostbound"][:][rows["SubhaloNr"][own]]
        assert own.sum() == 6 and np.array_equal(listed, trees.most_bound_id[own])


def merger(folder, counts, stages):
    """Two spheres. A stage is the second's place in R200c, its speed in Vmax, and its heating."""
    rng = np.random.default_rng(3)
    (x, v, r200c), (y, w, _) = (sphere(count, rng) for count in counts)
    box = np.cbrt((len(x) + len(y)) * PARTICLE_MASS / COSMOLOGY.mean_density)
    for index, (place, speed, heating) in enumerate(stages):
        a, position = 0.9 + 0.01 * index, np.vstack([x, y + np.array([place * r200c, 0, 0])])
        velocity = np.vstack([v, heating * w + [speed * vmax(x), 0, 0]])
        velocity -= COSMOLOGY.expansion(a) * position
        write_particles(folder / f"{index}.hdf5", position / a % box, velocity, a, box)
    return st.track(sorted(folder.iterdir())), vmax(x), vmax(y)


def test_in_a_merger_of_two_to_one_the_heavier_goes_on(tmp_path):
    stages = [(5, -1, 1), (2, -1.3, 1), (0.8, -1.6, 1), (0, -2.5, 1), (-0.5, 0, 1), (0, 0, 1)]
    trees, *speeds = merger(tmp_path, (1600, 800), stages)
    tracks, main, other = trees.tracks, trees.life_of(1), trees.life_of(2)
    assert (tracks.alive.tolist(), tracks.orphan.any(), tracks.host[1]) == ([1, 0], False, 1)
    assert trees.vmax[main[:-1]] == pytest.approx(speeds[0], rel=0.05)
    assert trees.vmax[other] == pytest.approx(speeds[1], rel=0.05) and len(other) == 5
    assert trees.descendant[other[-1]] == main[-1] and trees.next_progenitor[main[-2]] == other[-1]
    assert trees.mass[main[-1]] > 0.95 * (trees.mass[main[0]] + trees.mass[other[0]])
    assert len(st.satellites(trees)) == 0 and st.satellites(trees, all=True).track.tolist() == [2]


def test_a_satellite_that_dissolves_is_followed_as_an_orphan(tmp_path):
    trees, _, speed = merger(
        tmp_path, (3000, 60), [(3, -1, 1), (0.7, -1, 1), (0.5, -1, 30), (0.4, -1, 30)]
    )
    found = st.satellites(trees)
    assert (found.orphan.tolist(), found.mass[0], found.resolved[0]) == ([1], 0, 0)
    assert found.vpeak[0] == pytest.approx(speed, rel=0.1) and trees.tracks.host.tolist() == [0, 1]
    assert found.distance[0] == pytest.approx(0.4 * found.r200c, rel=0.15)


def test_what_cannot_be_followed_is_refused_or_warned_of(planted, tmp_path, caplog):
    folder, trees, *_ = planted
    first, last = folder / "snap_00.hdf5", folder / "snap_20.hdf5"
    snap = st.load(folder / "snap_01.hdf5")
    ids = np.random.default_rng(1).permutation(snap.ids)
    renumbered = st.snapshot(snap.position, snap.velocity, box=snap.box, a=snap.a, ids=ids)
    other = st.snapshot(snap.position, snap.velocity, box=snap.box, a=snap.a, omega_m=0.25)
    for function, inputs, flags, cause in [
        (st.track, [first, first], {}, "both at a = 0.6"),
        (st.track, [first, other], {}, "different runs"),
        (st.track, [first, folder / "tracks.hdf5"], {}, "this is a mergers file"),
        (st.satellites, first, {}, "sheet-track SNAP"),
        (st.satellites, st.mergers(trees), {}, "have no tracks"),
        (st.satellites, trees, {"halo": 7}, "only the tracks 1 to 6 are alive"),
        (st.satellites, trees, {"reach": 1, "radius": 1}, "only one"),
        (st.mergers, [trees, trees], {}, "give it alone"),
    ]:
        with pytest.raises(st.BadInput, match=cause):
            function(inputs, **flags)
    with pytest.raises(st.BadInput, match="IDs have changed"):
        st.track([first, renumbered])
    st.track([first, last])
    assert "too far apart" in caplog.text


def test_resolved_follows_the_count_at_the_peak(planted):
    trees = planted[1]
    tracks = replace(trees.tracks, softening=0.0)
    for scale, resolved in (1, False), (10, True):  # of 170 particles, 1.3 would have to be left
        more = replace(tracks, mpeak=scale * tracks.mpeak, mass=scale * tracks.mass)
        assert (st.satellites(replace(trees, tracks=more)).resolved == resolved).all()
    soft = replace(more, softening=0.05)
    assert not st.satellites(replace(trees, tracks=soft)).resolved.any()


def test_counts_and_their_ratio_are_drawn(planted):
    cold = replace(st.satellites(planted[1], reach=3), cutoff_mass=0.0)
    heavy = np.arange(len(cold)) < 2
    warm = replace(cold, mass=cold.mass * heavy, cutoff_mass=1e10, cutoff_steepness=2.24)
    figure = st.plot([cold, warm], label=["cold", "warm"], reference=1, show="mpeak,radial")
    counts, radial, ratio, _ = figure.axes
    assert [line.get_ydata()[0] for line in counts.lines] == [5, 2]
    assert radial.lines[0].get_ydata()[-1] == 5 and ratio.lines[0].get_ydata()[0] == 0.4
    published = np.mean(1 / (1 + (2.5e10 / cold.mpeak) ** 0.9))
    assert ratio.lines[1].get_ydata()[0] == pytest.approx(published)
    band = counts.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(8.382, 1e-3)  # Poisson's upper limit for a count of 5
    for picture in figure, st.plot([cold, warm]), st.plot(warm, show="orbits,tides"):
        assert_legible(picture)
        assert_legends_cover_nothing(picture)


@given(some.floats(0.05, 0.85), some.floats(0.02, 0.08))
def test_the_pericentre_of_keplers_ellipse(eccentricity, phase):
    """The outputs are a tenth of an orbit apart, and the pericentre lies anywhere between."""
    ends = []
    for mean_anomaly in 2 * np.pi * (np.array([0, 0.1]) - phase):
        anomaly = mean_anomaly
        for _ in range(200):
            anomaly = mean_anomaly + eccentricity * np.sin(anomaly)
        cos, sin, minor = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - eccentricity**2)
        motion = np.array([[-sin, minor * cos, 0]]) / (1 - eccentricity * cos)
        point = np.full(len(MASS_SHARES), 1e-3), 1, 1 / GRAVITY
        ends.append(orbits.Output(np.array([[cos - eccentricity, minor * sin, 0]]), motion, *point))
    leg = orbits.leg(*ends, 0.2 * np.pi)
    assert leg.least == pytest.approx(1 - eccentricity, 0.01) and leg.passages == 1


@given(some.lists(some.tuples(some.integers(0, 3), some.integers(-1, 3))))
def test_a_vote_goes_to_the_commonest_label(ballots):
    found = most_common(*np.array(ballots, int).reshape(-1, 2).T, 4)
    for key in range(4):
        labels = [label for own, label in ballots if own == key and label >= 0]
        assert found[key] == max(sorted(labels), key=labels.count, default=-1)
