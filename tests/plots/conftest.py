from pathlib import Path

import matplotlib.style
import pytest

from sheettools.plots import style
from tests.commands import shell


@pytest.fixture(autouse=True)
def in_our_style():
    with matplotlib.style.context(["default", style.SETTINGS]):
        yield


@pytest.fixture(scope="session")
def products(tmp_path_factory):
    """A folder with a small run, and a file of each kind made from it."""
    folder = tmp_path_factory.mktemp("products")
    shell(
        """set -e
        sheet-ic -n 16 --box 8 --wdm-mass 250eV --seed 1 -o ic.hdf5
        sheet-run ic.hdf5 --force pm --steps 24 --snapshots 0.3 -o run.hdf5
        sheet-project run.hdf5 --pixels 48 -o map.hdf5
        sheet-power run.hdf5 --mesh 32 -o power.hdf5
        sheet-power run_a0.3000.hdf5 --mesh 32 -o early.hdf5
        sheet-classify run.hdf5 -o morphology.hdf5
        sheet-halos run.hdf5 -o halos.hdf5
        sheet-halos ic.hdf5 -o none.hdf5
        """,
        folder,
    )
    return folder


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """The name of a file of each kind. The catalogues have many haloes."""
    folder, data = tmp_path_factory.mktemp("kinds"), Path(__file__).parents[1] / "data"
    box = data / "analysis" / "gadget4_a1.hdf5"
    shell(
        f"sheet-halos {box} -o halos.hdf5 && sheet-subhalos {box} -o subhalos.hdf5 && "
        "sheet-mergers subhalos.hdf5 -o mergers.hdf5",
        folder,
    )
    paths = [*data.glob("version-[13]/*.hdf5"), *folder.iterdir()]
    found = {path.stem: str(path) for path in paths}
    return found | {"snapshot": found["release"]}
