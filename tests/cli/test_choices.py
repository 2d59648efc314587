"""Letter case plays no part in a choice."""

import pytest

import sheettools
from tests.commands import DATA, shell

IC = DATA / "version-1" / "ic.hdf5"


def test_flags_arguments_and_settings_files(tmp_path):
    (tmp_path / "run.toml").write_text('Force = "PM"\nangles = Svd\n')
    line = f"sheet-run {IC} --dry-run --config run.toml --scheme Release --length-unit KPC/H"
    words = shell(line, tmp_path).stdout.replace("'", "").split()
    assert {"release", "pm", "svd"} <= set(words)
    assert "--mesh" in shell("hernquist-test Forces --method CUBES --mesh x", expect=2).stderr


def test_keywords_of_load():
    snap = sheettools.load(IC, length_unit="Kpc/H", velocity_convention="GADGET")
    assert (snap.velocity == sheettools.load(IC).velocity).all() and snap.box == 10
    with pytest.raises(ValueError, match="not one of Mpc/h, kpc/h"):
        sheettools.load(IC, length_unit="parsec")
