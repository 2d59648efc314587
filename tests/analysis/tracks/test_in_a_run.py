"""sheet-run --track gives what sheet-track makes of the same outputs, however the run goes."""

import shutil
import signal

import numpy as np
import pytest

import sheettools as st
from tests.cli.test_sheet_run_stops import started, wait_for
from tests.commands import DATA, shell
from tests.evolve.runs import differing

TIMES = "0.4:1:8"
FLAGS = f"--force pm --steps 16 --track {TIMES}"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A folder with a run that kept its snapshots too."""
    folder = tmp_path_factory.mktemp("tracked")
    st.ic(n=12, box=5, wdm_mass=0.25, sigma8=1.2, seed=2, output=folder / "ic.hdf5")
    shell(f"sheet-run ic.hdf5 {FLAGS} --snapshots {TIMES} -o run/s.hdf5", folder)
    return folder


def test_it_is_what_sheet_track_makes_of_the_snapshots(whole, tmp_path):
    snapshots = [*whole.glob("run/s_a*"), whole / "run/s.hdf5"]
    trees = st.track(snapshots, output=tmp_path / "after.hdf5")
    assert differing(tmp_path / "after.hdf5", whole / "run/s_tracks.hdf5") == []
    assert len(trees.life_of(1)) > 4 and trees.tracks.real[0] == 1
    central = st.subhalos(whole / "run/s.hdf5")
    assert trees.tracks.vmax[0] == pytest.approx(central.vmax[0], rel=0.05)


def test_through_a_kill_only_the_tracks_stay(whole, tmp_path):
    line = f"sheet-run {whole}/ic.hdf5 {FLAGS} --checkpoint-every 0.001s --resume -o s.hdf5"
    with started(line, tmp_path) as process:
        wait_for("checkpoint at a = 0.6", process)
        process.send_signal(signal.SIGKILL)
    assert not (tmp_path / "s_tracks.hdf5").exists()
    assert "resuming" in shell(line, tmp_path).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.hdf5", "s_tracks.hdf5"]
    assert differing(tmp_path / "s_tracks.hdf5", whole / "run/s_tracks.hdf5") == []


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["release", "sheet", "nbody"])
def test_a_zoom_on_ranks(tmp_path, scheme):
    flags = f"--scheme {scheme} --until 0.6 --track 0.4:0.6:4 --snapshots 0.4:0.6:4 --threads 1"
    shell(f"mpiexec -n 2 sheet-run {DATA}/version-2/zoom-ic.hdf5 {flags} -o s.hdf5", tmp_path)
    trees = st.track([*tmp_path.glob("s_a*"), tmp_path / "s.hdf5"], output=tmp_path / "after.hdf5")
    assert len(trees.life_of(1)) == 4
    assert differing(tmp_path / "after.hdf5", tmp_path / "s_tracks.hdf5") == []


def test_an_old_checkpoint_goes_on_with_its_tracks(tmp_path):
    shutil.copy(DATA / "version-3" / "tracking.hdf5.checkpoint", tmp_path)
    st.run(DATA / "version-2" / "zoom-ic.hdf5", output=tmp_path / "tracking.hdf5", resume=True)
    trees = st.load(tmp_path / "tracking_tracks.hdf5")
    assert trees.a[trees.life_of(1)] == pytest.approx(np.geomspace(0.4, 0.6, 4))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"track": TIMES, "output": None}, "--track needs -o FILE"),
        ({"track": "0.5:2:3"}, "--track 2 is after --until 1"),
        ({"track": "0.001:1:3"}, "--track 0.001 is before the start"),
    ],
)
def test_times_that_cannot_be_kept_are_refused(whole, tmp_path, flags, cause):
    with pytest.raises(st.BadInput, match=cause):
        st.run(whole / "ic.hdf5", **{"output": tmp_path / "s.hdf5"} | flags)


def test_the_parts_of_a_set_count_as_one_snapshot():
    parts = sorted(DATA.glob("version-2/set.?.hdf5"))
    assert len(parts) == 2 and len(st.track(parts).times) == 1


def test_ranks_do_not_mix_up_two_lists_of_times(whole, tmp_path):
    """These two seeds of Python's hash give a set of the flags' names different orders."""
    (tmp_path / "kept").write_text("0.5\n")
    (tmp_path / "tracked").write_text("0.9\n1\n")
    lists = "--snapshots @kept --track @tracked"
    run = f"sheet-run {whole}/ic.hdf5 --force pm --steps 4 {lists} -o s.hdf5"
    launch = " : ".join(f"-n 1 env PYTHONHASHSEED={seed} {run}" for seed in (0, 5))
    shell(f"mpiexec {launch}", tmp_path, timeout=120)
    assert st.load(tmp_path / "s_tracks.hdf5").times.tolist() == [0.9, 1]
    assert [path.name for path in tmp_path.glob("s_a*")] == ["s_a0.5000.hdf5"]
