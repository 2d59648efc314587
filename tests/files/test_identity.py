from dataclasses import replace

import h5py
import numpy as np
import pytest

from sheettools.cosmology.background import Cosmology
from sheettools.files import identity
from sheettools.files.identity import MODEL, PHASES, RUN, UNIVERSE, Identity, differences
from tests.commands import shell

K = np.geomspace(0.1, 100, 50)
INITIAL = {"seed": 1, "fixed": False, "paired": False, "lpt": 2, "redshift": 49.0}
SETTINGS = {"scheme": "nbody", "force": "pm", "eta": 0.025, "steps": 20, "until": 0.5}
HISTORY = ("sheet-ic -n 16", "sheet-run --until 0.5")
ONE = Identity(10.0, 1e9, 1e3, Cosmology(), (K, K**-2), INITIAL, SETTINGS, {}, HISTORY)


def made(**changes):
    return replace(ONE, initial=INITIAL | changes)


def run(**changes):
    return replace(ONE, settings=SETTINGS | changes)


def logged(whose, *energies):
    log = {"ScaleFactor": np.arange(len(energies)), "KineticEnergy": np.array(energies, float)}
    return replace(whose, log=log)


@pytest.mark.parametrize(
    ("other", "aspect", "words"),
    [
        (replace(ONE, cosmology=Cosmology(sigma8=1.2)), MODEL, "--sigma8 (0.8154 and 1.2)"),
        (replace(ONE, cosmology=Cosmology(ns=0.962)), MODEL, "--ns"),
        (replace(ONE, cosmology=Cosmology(w0=-0.9)), MODEL, "--w0"),
        (replace(ONE, cosmology=Cosmology(omega_r=1e-4)), MODEL, "--radiation"),
        (replace(ONE, linear_spectrum=(K, K**-2 / (1 + K / 500))), MODEL, "linear spectrum"),
        (made(wdm_mass=1.0), MODEL, "--wdm-mass (none and 1)"),
        (made(cutoff=[0.1, 2.0, -5.0]), MODEL, "--cutoff (none and 0.1,2,-5)"),
        (made(seed=2), PHASES, "--seed"),
        (made(paired=True), PHASES, "--paired (no and yes)"),
        (replace(ONE, box=20.0), PHASES, "--box"),
        (replace(ONE, particle_mass=8e9), identity.START, "-n"),
        (made(lpt=3), identity.START, "--lpt"),
        (made(zoom_base=16), identity.START, "zoom"),
        (run(force="points"), identity.METHOD, "--force (pm and points)"),
        (run(eta=0.05, until=1.0), identity.METHOD, "--eta"),
        (run(steps=21), identity.METHOD, "--steps"),
        (run(steps=80, until=1.0), identity.METHOD, "--steps"),
        (run(drop_thermal=True), identity.METHOD, "--drop-thermal"),
    ],
)
def test_a_difference_is_named_and_belongs_to_one_aspect(other, aspect, words):
    (found,) = differences(ONE, other, RUN)
    assert words in found and differences(other, ONE, aspect)
    assert not differences(ONE, other, [each for each in RUN if each not in aspect])


@pytest.mark.parametrize(
    "other",
    [
        run(until=1.0, snapshots=[0.7]),
        run(until=1.0, steps=40),
        made(spectrum="another name", zoom_target=[1, 2]),
        replace(ONE, settings={}),
        replace(ONE, cosmology=Cosmology(omega_m=0.305), initial={}, linear_spectrum=None),
        replace(run(eta=0.1), history=(*HISTORY, "sheet-run --eta 0.1", "sheet-subhalos")),
        None,
    ],
)
def test_one_run_has_many_faces(other):
    assert differences(ONE, other, RUN) == differences(other, ONE, RUN) == []


def test_the_log_tells_a_continued_run_from_a_branch_and_from_another_start():
    first, changed = logged(ONE, 1, 2, 3), run(eta=0.1)
    assert not differences(first, logged(changed, 1, 2, 3.1, 4), RUN)
    assert "--eta" in differences(first, logged(changed, 1, 2.1, 3, 4), RUN)[0]
    assert not differences(first, logged(ONE, 1, 2.1, 3, 4), RUN)
    assert "kinetic energy" in differences(first, logged(ONE, 1.1, 2, 3), RUN)[0]


def test_twins_share_their_phases():
    twin = replace(made(wdm_mass=1.0, fixed=True), particle_mass=1e8)
    others = twin, made(paired=True), replace(ONE, box=5.0), replace(ONE, initial={})
    assert [identity.share_phases(ONE, other) for other in others] == [True, False, False, None]


def test_it_survives_a_file():
    whose = replace(logged(made(cutoff=(0.1, 2.0, -5.0)), 1, 2), is_part=True)
    with h5py.File("identity", "w", driver="core", backing_store=False) as file:
        assert identity.read(file) is None
        identity.write(file, whose)
        again = identity.read(file)
    assert not differences(whose, again, RUN) and differences(ONE, again, UNIVERSE)
    assert again.is_part and again.log["KineticEnergy"].tolist() == [1, 2]


def test_the_commands_link_a_continued_run_and_refuse_another(tmp_path):
    pm = "--scheme nbody --force pm --gde none"
    shell(
        f"sheet-ic -n 8 --box 5 | tee ic | sheet-run {pm} --steps 3 --until 0.5 | tee early "
        "| sheet-run --steps 5 --mesh 12 | sheet-subhalos -o continued && "
        f"sheet-subhalos early -o first && sheet-run ic {pm} --steps 3 --eta 0.1 "
        "| sheet-subhalos -o other && sheet-mergers first continued",
        tmp_path,
    )
    assert "--eta (0.025 and 0.1)" in shell("sheet-mergers first other", tmp_path, 2).stderr
    assert "each box once" in shell("sheet-abundance continued other", tmp_path, 2).stderr
