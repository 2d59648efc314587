"""Files of the kind `mergers`: merger trees, laid out as GADGET-4's trees.hdf5."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.cosmology.background import HUBBLE_UNIT
from sheettools.errors import BadInput
from sheettools.files.product import put
from sheettools.files.snapshots.header import MASS_ON_DISK
from sheettools.files.snapshots.writer import LENGTH_CM, MASS_G

MASS_UNITS = "1e10 Msun/h"


@dataclass(frozen=True)
class Mergers:
    """Arrays have a row for each subhalo of each output: tree after tree, the latest output first.

    Links are indices into these arrays, or -1. Units are comoving Mpc/h, Msun/h and km/s.
    """

    tree: np.ndarray  # from 0; a tree holds all that ever share a host or a descendant
    output: np.ndarray  # an index into `times`
    row: np.ndarray  # in that output's catalogue, from 1
    host: np.ndarray  # the row of sheet-halos, from 1
    descendant: np.ndarray
    main_progenitor: np.ndarray  # the best match
    next_progenitor: np.ndarray  # of the same descendant, the next best
    central: np.ndarray  # of the same host
    bound: np.ndarray
    mass: np.ndarray
    m200c: np.ndarray  # of a central; 0 for a satellite
    centre: np.ndarray
    velocity: np.ndarray
    dispersion: np.ndarray
    vmax: np.ndarray
    rmax: np.ndarray
    rhalf: np.ndarray
    angular_momentum: np.ndarray
    most_bound_id: np.ndarray
    real: np.ndarray
    contamination: np.ndarray
    times: np.ndarray  # the outputs' scale factors, rising
    halo: int  # the row of the last catalogue that pictures show
    box: float
    omega_m: float
    omega_b: float
    hubble: float
    cut_from: np.ndarray  # for the first of a branch, its former self, lost for more than --skip
    numbers: np.ndarray  # of the outputs, as in the names of the files of --gadget

    def __len__(self) -> int:
        return len(self.tree)

    @property
    def a(self) -> np.ndarray:
        return self.times[self.output]

    def index_of(self, halo: int) -> int:
        """Where a row of the last catalogue, from 1, is in the arrays."""
        last = np.flatnonzero(self.output == len(self.times) - 1)
        require_row(halo, len(last), f"the last catalogue (a = {self.times[-1]:.6g})")
        return int(last[self.row[last] == halo][0])

    def branch_from(self, index: int) -> list[int]:
        """This subhalo, its main progenitor, and so on."""
        branch = [index]
        while (index := int(self.main_progenitor[index])) >= 0:
            branch.append(index)
        return branch

    def main_branch(self, halo: int) -> np.ndarray:
        """The indices of the main branch of a row of the last catalogue, earliest first."""
        return np.array(self.branch_from(self.index_of(halo))[::-1])


def require_row(halo: int, rows: int, catalogue: str) -> None:
    if not 1 <= halo <= rows:
        holds = f"has only the rows 1 to {rows}" if rows else "is empty"
        raise BadInput(f"--halo {halo}: {catalogue} {holds}")


_COLUMNS = {
    "tree": ("TreeID", "1"),
    "row": ("SubhaloRow", "1"),
    "bound": ("SubhaloLen", "1"),
    "mass": ("SubhaloMass", MASS_UNITS),
    "m200c": ("Group_M_Crit200", MASS_UNITS),
    "centre": ("SubhaloPos", "Mpc/h"),
    "velocity": ("SubhaloVel", "km/s"),
    "dispersion": ("SubhaloVelDisp", "km/s"),
    "vmax": ("SubhaloVmax", "km/s"),
    "rmax": ("SubhaloVmaxRad", "Mpc/h"),
    "rhalf": ("SubhaloHalfmassRad", "Mpc/h"),
    "angular_momentum": ("SubhaloSpin", "physical Mpc/h km/s"),
    "most_bound_id": ("SubhaloIDMostbound", "1"),
    "real": ("SubhaloReal", "1"),
    "contamination": ("SubhaloContamination", "1"),
}
_LINKS = {  # in the file they count from the start of their tree
    "descendant": "TreeDescendant",
    "main_progenitor": "TreeMainProgenitor",
    "next_progenitor": "TreeNextProgenitor",
    "central": "TreeFirstHaloInFOFgroup",
}
_PARAMETERS = {
    "box": "BoxSize",
    "omega_m": "Omega0",
    "omega_b": "OmegaBaryon",
    "hubble": "HubbleParam",
}


def write(file: h5py.File, mergers: Mergers) -> None:
    lengths = np.bincount(mergers.tree)
    starts = np.cumsum(lengths) - lengths
    header = file.create_group("Header").attrs
    header.update(
        NumFiles=np.int32(1), LastSnapShotNr=np.int32(mergers.numbers[-1]), Halo=mergers.halo
    )
    for name, count in ("Nhalos", len(mergers)), ("Ntrees", len(lengths)):
        header[f"{name}_ThisFile"] = header[f"{name}_Total"] = np.uint64(count)
    file.create_group("Parameters").attrs.update(
        {name: float(getattr(mergers, field)) for field, name in _PARAMETERS.items()},
        OmegaLambda=1.0 - mergers.omega_m,
        ComovingIntegrationOn=np.int32(1),
        Hubble=HUBBLE_UNIT,
        UnitLength_in_cm=1e3 * LENGTH_CM,  # ytree takes all lengths for Mpc/h
        UnitMass_in_g=MASS_G,
        UnitVelocity_in_cm_per_s=1e5,
    )
    put(file, "TreeTable/Length", lengths.astype(np.int32), "1")
    put(file, "TreeTable/StartOffset", starts, "1")
    put(file, "TreeTable/TreeID", np.arange(len(lengths)), "1")
    times = np.full(mergers.numbers[-1] + 1, np.nan)  # SnapNum indexes them
    times[mergers.numbers] = mergers.times
    put(file, "TreeTimes/Time", times, "1")
    put(file, "TreeTimes/Redshift", 1 / times - 1, "1")

    halos = file.create_group("TreeHalos")
    for field, (name, units) in _COLUMNS.items():
        values = getattr(mergers, field)
        put(halos, name, values / MASS_ON_DISK if units == MASS_UNITS else values, units)
    put(halos, "SnapNum", mergers.numbers[mergers.output].astype(np.int32), "1")
    put(halos, "SubhaloCutFrom", mergers.cut_from, "1")
    put(halos, "GroupNr", mergers.host - 1, "1")
    put(halos, "SubhaloNr", _numbers_by_group(mergers), "1")
    for name, link in _links(mergers).items():
        put(halos, name, np.where(link < 0, -1, link - starts[mergers.tree]).astype(np.int32), "1")


def _numbers_by_group(mergers: Mergers) -> np.ndarray:
    """The rows, from 0, in the tables of `sheet-subhalos --gadget`."""
    order = np.lexsort((mergers.row, mergers.host, mergers.output))
    output, number = mergers.output[order], np.empty_like(order)
    number[order] = np.arange(len(order)) - np.searchsorted(output, output)
    return number


def _links(mergers: Mergers) -> dict[str, np.ndarray]:
    """All of GADGET-4's. It also matches backwards in time; here that is the main progenitor."""
    index, main = np.arange(len(mergers)), mergers.main_progenitor
    shares_host = np.diff(mergers.central, append=-1) == 0
    return {
        **{name: getattr(mergers, field) for field, name in _LINKS.items()},
        "TreeIndex": index,
        "TreeFirstProgenitor": main,
        "TreeProgenitor": main,
        "TreeFirstDescendant": np.where(main[mergers.descendant] == index, mergers.descendant, -1),
        "TreeNextDescendant": np.full(len(index), -1),
        "TreeNextHaloInFOFgroup": np.where(shares_host, index + 1, -1),
    }


def read(file: h5py.File) -> Mergers:
    halos = file["TreeHalos"]
    columns = {
        field: halos[name][()] * MASS_ON_DISK if units == MASS_UNITS else halos[name][()]
        for field, (name, units) in _COLUMNS.items()
    }
    start = file["TreeTable/StartOffset"][()][columns["tree"]]
    for field, name in _LINKS.items():
        link = halos[name][()]
        columns[field] = np.where(link < 0, -1, link + start)
    for field, name in _PARAMETERS.items():
        columns[field] = float(file["Parameters"].attrs[name])
    times, absent = file["TreeTimes/Time"][()], np.full(len(start), -1)
    numbers = np.flatnonzero(np.isfinite(times))
    return Mergers(
        **columns,
        host=halos["GroupNr"][()] + 1,
        output=np.searchsorted(numbers, halos["SnapNum"][()]).astype(np.int32),
        cut_from=halos["SubhaloCutFrom"][()] if "SubhaloCutFrom" in halos else absent,
        times=times[numbers],
        numbers=numbers,
        halo=int(file["Header"].attrs["Halo"]),
    )
