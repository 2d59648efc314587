"""Real processes that are killed, signalled, or run out of time or of disk."""

import os
import random
import shlex
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

import sheettools
from tests.commands import environment, shell
from tests.evolve.runs import COLLAPSE, differing, initial

CHECKPOINT = "last.hdf5.checkpoint"
PATIENCE = 300  # seconds, enough to compile every kernel


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    source = initial(tmp_path_factory.mktemp("input"), f"-n 8 {COLLAPSE}")
    return f"sheet-run {source} --threads 1 -o last.hdf5"


@contextmanager
def started(line, folder):
    options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        shlex.split(line), cwd=folder, env=environment(), start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def wait_for(words, process):
    assert any(words in line for line in process.stderr), f"it ended without saying {words!r}"


def wait_for_a_write(folder, process):
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        if any(folder.glob(".*.partial")):
            return
        time.sleep(0.001)


@pytest.mark.parametrize(
    ("launcher", "flags", "kills", "endings"),
    [
        pytest.param("", "--steps 8 --eta 0.1", 4, [""], marks=pytest.mark.long),
        ("mpiexec -n 2", "--steps 5 --eta 0.5 --files 3", 2, [".0", ".1", ".2"]),
    ],
)
def test_killed_again_and_again(run, tmp_path, launcher, flags, kills, endings):
    line = f"{launcher} {run} {flags} --snapshots 0.1 --until 0.45 --resume"
    whole, broken, chance = tmp_path / "whole", tmp_path / "broken", random.Random(1)
    whole.mkdir(), broken.mkdir()
    shell(line, whole)
    for kill in range(kills):
        with started(f"{line} --checkpoint-every 0.001s", broken) as process:
            for _ in range(chance.randint(1, 3 * kills)):
                wait_for("checkpoint at", process)
            wait_for_a_write(broken, process) if kill % 2 else time.sleep(chance.uniform(0, 0.03))
            os.killpg(process.pid, signal.SIGKILL)
            process.stderr.read()
    assert "resuming from" in shell(line, broken).stderr
    names = [f"{stem}{ending}.hdf5" for stem in ("last", "last_a0.1000") for ending in endings]
    assert sorted(path.name for path in broken.iterdir() if path.name != ".links") == names
    for name in names:
        assert not differing(whole / name, broken / name)


@pytest.mark.parametrize(
    ("launcher", "name"),
    [("", "SIGTERM"), ("", "SIGUSR1"), ("", "SIGINT"), ("mpiexec -n 2", "SIGTERM")],
)
def test_a_signal_ends_in_a_checkpoint(run, tmp_path, launcher, name):
    with started(f"{launcher} {run} --force pm --steps 1000000", tmp_path) as process:
        wait_for("--scheme release", process)
        for _ in range(2):  # as `timeout` does
            process.send_signal(getattr(signal, name))
        assert process.stderr.read().count(f"stopped by {name}") == 1
        assert process.wait(PATIENCE) == 75
    assert [path.name for path in tmp_path.iterdir()] == [CHECKPOINT]
    assert sheettools.load(tmp_path / CHECKPOINT).a > 0.02


def test_a_time_limit_a_forgotten_flag_a_full_disk_and_a_change(run, tmp_path):
    line, path = f"{run} --force pm --steps 5 --snapshots 0.03 --until 0.3", tmp_path / CHECKPOINT
    for _ in range(2):
        done = shell(f"{line} --time-limit 0.01s --resume", tmp_path, expect=75)
        assert "stopped by the time limit" in done.stderr
    earlier = tmp_path / "last_a0.0300.hdf5"
    good, written = path.read_bytes(), earlier.stat()

    assert "add --resume" in shell(line, tmp_path, expect=2).stderr
    for flag, name in ("--checkpoint-every 0.001s", CHECKPOINT), ("", "last.hdf5"):
        done = shell(f"ulimit -f 100; {line} --resume -q {flag}", tmp_path, expect=1)
        assert f"{name}: cannot be written" in done.stderr and done.stderr.count("\n") == 1
    assert sorted(tmp_path.iterdir()) == [path, earlier] and path.read_bytes() == good

    path.write_bytes(good[:-1000] + bytes([good[-1000] ^ 4]) + good[-999:])
    for command in f"{line} --resume", f"sheet-info {CHECKPOINT}":
        assert f"{CHECKPOINT}: the checkpoint is altered" in shell(command, tmp_path, 2).stderr

    path.write_bytes(good)
    done = shell(f"{line} --resume --mesh 20", tmp_path)
    assert "--mesh changes from 16 to 20" in done.stderr and not path.exists()
    assert len(sheettools.load(tmp_path / "last.hdf5").history) == 3  # the same line counts once
    assert (earlier.stat().st_ino, earlier.stat().st_mtime) == (written.st_ino, written.st_mtime)
