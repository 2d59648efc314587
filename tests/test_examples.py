"""The short examples reach their known answers, and the Makefiles hold together."""

import re

import numpy as np
import pytest

from tests.commands import DATA, ROOT, shell

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("python $E/pancake.py 16 && python $E/snapshot.py pancake.hdf5", "pynbody: "),
        ("python $E/halo.py 8 4 && ls halo.png", "it started as"),
        ("$E/pipeline.sh", "linear theory says 2500"),
        ("$E/monofonic.sh $DATA/ic_formats/monofonic_gadget.hdf5", "linear theory says 6.25"),
        ("$E/slurm/rehearse.sh --force pm", "bit for bit"),
    ],
)
def test_an_example_ends_at_its_answer(line, words, tmp_path):
    assert words in shell(line, cwd=tmp_path, E=EXAMPLES, DATA=DATA).stdout


def make(folder, words, out, expect=0):
    return shell(f"make -C {folder} OUT={out} BIN=. {words}", cwd=EXAMPLES, expect=expect)


@pytest.mark.parametrize("size", ["tiny", "laptop", "paper"])
def test_every_size_has_a_recipe_for_every_figure(size, tmp_path):
    plan = make("paper", f"-n SIZE={size} MPIEXEC=launch", tmp_path).stdout
    assert len(set(re.findall(r"figures/[\w-]+\.png", plan))) == 23
    assert plan.count("launch sheet-run") == plan.count("sheet-run") > 0


def test_only_what_a_flag_changes_is_made_again(tmp_path):
    run = f"{tmp_path}/run/early-8.hdf5"
    make("paper", f"MESH=8 {run}", tmp_path)
    make("paper", f"-q MESH=8 {run}", tmp_path)
    plan = make("paper", f"-n MESH=16 {run}", tmp_path).stdout
    assert "sheet-run" in plan and "sheet-ic" not in plan


def test_the_dwarf_is_zoomed_twice_and_run_twice(tmp_path):
    plan = make("dwarf", "-n MPIEXEC=launch", tmp_path).stdout
    assert (plan.count("sheet-zoom"), plan.count("launch sheet-run")) == (2, 4)
    assert "dwarf.png" in plan and "profile.png" in plan


def test_the_checks_need_nothing_from_outside(tmp_path):
    assert make("checks", "-n", tmp_path).stdout.count("check.py power") == 6


def test_a_mass_function_comes_from_nothing(tmp_path):
    make("abundance", f"SIZE=tiny THREADS=1 {tmp_path}/sheet.txt", tmp_path)
    *_, count, cold, predicted = np.loadtxt(tmp_path / "sheet.txt", ndmin=2).T
    assert count.sum() > 0 and (predicted < cold).all()
    plan = make("abundance", "-n SIZE=tiny SEEDS='1 2'", tmp_path).stdout
    assert plan.count("sheet-run") == 5 and "mass-function.png" in plan
