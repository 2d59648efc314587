"""Runs within the test's own process, which spares the start of a command."""

import h5py
import numpy as np

import sheettools
from sheettools.evolve.planning.plan import make_plan
from sheettools.evolve.run import Run
from sheettools.evolve.saving.stopping import Watch
from sheettools.files.product import Destination
from sheettools.files.snapshots.reader import open_snapshot
from tests.commands import shell

# Three waves that make one halo, with filaments and pancakes around it, by a = 0.35.
COLLAPSE = "--box 10 --wave 1,0,0:0.25 --wave 0,1,0:0.3 --wave 0,0,1:0.35"


def initial(folder, flags):
    shell(f"sheet-ic {flags} -o ic.hdf5", folder)
    return folder / "ic.hdf5"


def prepare(source, checkpoint=None, **given):
    with open_snapshot(source) as snapshot:
        return Run(snapshot, make_plan(snapshot, given, checkpoint, resume=True), checkpoint)


def finish(run, output, watch=None):
    """The last snapshot, loaded. Earlier ones are OUTPUT.A."""
    outputs = {a: Destination(f"{output}.{a}") for a in run.settings.snapshots}
    run.evolve(outputs | {run.settings.until: Destination(str(output))}, watch or Watch())
    return sheettools.load(output)


def evolve(source, output, **given):
    return finish(prepare(source, **given), output)


def apart(first, second):
    """The distance between each particle's places in two snapshots, in boxes."""
    separation = (first.position - second.position) / first.box
    return np.linalg.norm(separation - np.rint(separation), axis=1)


def contents(path):
    """The bytes of every dataset but the timings."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        kept = (name for name in names if isinstance(file[name], h5py.Dataset))
        return {name: file[name][:].tobytes() for name in kept if "Seconds" not in name}


def differing(first, second):
    """The names of the datasets in which two files differ by as much as a bit."""
    return sorted({name for name, _ in contents(first).items() ^ contents(second).items()})
