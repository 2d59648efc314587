"""Files of the kind `mergers`: merger trees, laid out as GADGET-4's trees.hdf5."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import h5py
import numpy as np

from sheettools.cosmology.background import HUBBLE_UNIT
from sheettools.errors import BadInput
from sheettools.files.identity import Recorded
from sheettools.files.product import put
from sheettools.files.schema import Array, Attribute, Dataset, Entry, Product, Record
from sheettools.files.snapshots.header import MASS_ON_DISK
from sheettools.files.snapshots.writer import LENGTH_CM, MASS_G
from sheettools.files.table_text import Column, Table
from sheettools.files.tracks import Tracks


class _Mass(Dataset):
    def write(self, root: h5py.Group, value: Any) -> None:
        put(root, self.path, value / MASS_ON_DISK, "1e10 Msun/h")

    def read(self, root: h5py.Group) -> Any:
        return super().read(root) * MASS_ON_DISK


class _FromZero(Dataset):
    """In the file."""

    def write(self, root: h5py.Group, value: Any) -> None:
        super().write(root, value - 1)

    def read(self, root: h5py.Group) -> Any:
        return super().read(root) + 1


class _Link(Dataset):
    """In the file it counts from the start of its tree."""

    def write(self, root: h5py.Group, value: Any) -> None:
        super().write(root, np.where(value < 0, -1, value - self._starts(root)).astype(np.int32))

    def read(self, root: h5py.Group) -> Any:
        link = super().read(root)
        return np.where(link < 0, -1, link + self._starts(root))

    def _starts(self, root: h5py.Group) -> Array:
        return np.asarray(root["TreeTable/StartOffset"][()][root["TreeHalos/TreeID"][()]])


class _Tracks(Entry):
    def write(self, root: h5py.Group, value: Any) -> None:
        Record.write(value, root)

    def read(self, root: h5py.Group) -> Any:
        return Tracks.read(root)


def _of_group(root: h5py.Group) -> Array:
    """The second release kept only that of the centrals."""
    mass = root["TreeHalos/Group_M_Crit200"][()] * MASS_ON_DISK
    return np.where(mass > 0, mass, np.nan)


@dataclass(frozen=True, repr=False)
class Mergers(Product):
    """Arrays have a row for each subhalo of each output: tree after tree, the latest output first.

    Links are indices into these arrays, or -1. The rest is as in the catalogues of subhaloes.
    """

    GROUP, PRINTED = "TreeHalos", "a mass Vmax x y z M200c R200c"

    tree: Annotated[
        Array, Dataset("1", "from 0: all that ever share a host or a descendant", path="TreeID")
    ]
    output: Annotated[Array, Entry("1", "an index into `times`", path="SnapNum")]
    row: Annotated[Array, Dataset("1", "in that output's catalogue, from 1", path="SubhaloRow")]
    host: Annotated[Array, _FromZero("1", "the row of sheet-halos, from 1", path="GroupNr")]
    descendant: Annotated[Array, _Link("1", "a link, or −1", path="TreeDescendant")]
    main_progenitor: Annotated[Array, _Link("1", "the best match", path="TreeMainProgenitor")]
    next_progenitor: Annotated[
        Array, _Link("1", "of the same descendant, the next best", path="TreeNextProgenitor")
    ]
    central: Annotated[Array, _Link("1", "of the same host", path="TreeFirstHaloInFOFgroup")]
    bound: Annotated[Array, Dataset("1", "the number of members", path="SubhaloLen")]
    mass: Annotated[Array, _Mass("Msun/h", "of those", path="SubhaloMass")]
    m200c: Annotated[
        Array, _Mass("Msun/h", "0 for a satellite", "group_M200c", path="Group_M_Crit200")
    ]
    centre: Annotated[Array, Dataset("Mpc/h", "comoving", "x y z", path="SubhaloPos")]
    velocity: Annotated[Array, Dataset("km/s", "peculiar", "vx vy vz", path="SubhaloVel")]
    dispersion: Annotated[Array, Dataset("km/s", "along one axis", path="SubhaloVelDisp")]
    vmax: Annotated[Array, Dataset("km/s", "the peak circular speed", "Vmax", path="SubhaloVmax")]
    rmax: Annotated[Array, Dataset("Mpc/h", "and its radius", "Rmax", path="SubhaloVmaxRad")]
    rhalf: Annotated[
        Array, Dataset("Mpc/h", "of half the mass", "Rhalf", path="SubhaloHalfmassRad")
    ]
    angular_momentum: Annotated[
        Array, Dataset("physical Mpc/h km/s", "per mass", "jx jy jz", path="SubhaloSpin")
    ]
    most_bound_id: Annotated[Array, Dataset("1", "of a particle", path="SubhaloIDMostbound")]
    real: Annotated[Array, Dataset("1", "1, 0, or NaN", path="SubhaloReal")]
    contamination: Annotated[Array, Dataset("1", "by coarse mass", path="SubhaloContamination")]
    times: Annotated[
        Array, Entry("1", "the outputs' scale factors, rising", path="/TreeTimes/Time")
    ]
    halo: Annotated[
        int, Attribute("1", "the row of the last catalogue that is shown", int, path="/Header/Halo")
    ]
    box: Annotated[float, Attribute("Mpc/h", "its side", float, float, path="/Parameters/BoxSize")]
    omega_m: Annotated[float, Attribute("1", "Ω_m", float, float, path="/Parameters/Omega0")]
    omega_b: Annotated[float, Attribute("1", "Ω_b", float, float, path="/Parameters/OmegaBaryon")]
    hubble: Annotated[float, Attribute("1", "h", float, float, path="/Parameters/HubbleParam")]
    cut_from: Annotated[
        Array,
        Dataset(
            "1", "a branch's former self, lost for over --skip", path="SubhaloCutFrom", absent=-1
        ),
    ]
    own_m200c: Annotated[
        Array,
        _Mass("Msun/h", "as in the catalogue", "M200c", path="SubhaloM200c", absent=_of_group),
    ]
    own_r200c: Annotated[
        Array, Dataset("Mpc/h", "comoving", "R200c", path="SubhaloR200c", absent=np.nan)
    ]
    numbers: Annotated[Array, Entry("1", "of the outputs, as --gadget names them", path="SnapNum")]
    identity: Recorded = None
    tracks: Annotated[
        Tracks | None, _Tracks("", "in a file of sheet-track", path="/Tracks", absent=None)
    ] = None

    def __len__(self) -> int:
        return len(self.tree)

    @property
    def a(self) -> Array:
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

    def life_of(self, track: int) -> Array:
        """The indices at which a track, from 1, has members, earliest first."""
        if self.tracks is None:
            raise BadInput("these trees have no tracks: sheet-track makes those")
        own = np.flatnonzero(self.tracks.of_subhalo == track)
        return own[np.argsort(self.output[own])]

    def main_branch(self, halo: int) -> Array:
        """The indices of the main branch of a row of the last catalogue, earliest first."""
        return np.array(self.branch_from(self.index_of(halo))[::-1])

    @property
    def has_halo(self) -> bool:
        """The last catalogue may be empty."""
        return bool((self.output == len(self.times) - 1).any())

    def summary(self) -> str:
        linked = self.descendant >= 0
        gaps = (self.output[self.descendant[linked]] > self.output[linked] + 1).sum()
        lost = ~linked & (self.output < len(self.times) - 1)
        lost[self.cut_from[self.cut_from >= 0]] = True  # though they seem to merge
        return (
            f"outputs: {len(self.times)}, subhaloes: {len(self)}, "
            f"trees: {self.tree.max(initial=-1) + 1}, links across a gap: {gaps}, "
            f"branches that end early: {lost.sum()}"
        )

    def cuts(self) -> list[str]:
        """A warning, if any branch is cut."""
        if not (is_cut := self.cut_from >= 0).any():
            return []
        missed = (self.output - self.output[self.cut_from] - 1)[is_cut].max()
        followed = self.has_halo and is_cut[self.main_branch(self.halo)[0]]
        return [
            f"branches cut in two: {is_cut.sum()}"
            + f", among them that of --halo {self.halo}" * bool(followed)
            + f"; the finder lost a subhalo, and found it again later: --skip {missed} joins them"
        ]

    def columns(self) -> dict[str, Column]:
        if self.tracks is not None:
            return self.tracks.columns()
        return {"a": Column(self.a)} | super().columns()

    def column_groups(self) -> dict[str, list[str]]:
        return super().column_groups() if self.tracks is None else self.tracks.column_groups()

    def facts(self) -> dict[str, Column]:
        return super().facts() if self.tracks is None else self.tracks.facts() | super().facts()

    def notes(self) -> list[str]:
        if self.tracks is not None:
            span = f"from a = {self.times[0]:.6g} to {self.times[-1]:.6g}"
            return [f"tracks of {self.made_of}, {span}", self.tracks.summary()]
        title = f"main branch of row {self.halo} of {self.made_of}"
        return [
            title if self.has_halo else f"{self.made_of} is empty",
            self.summary(),
            *self.cuts(),
        ]

    def table(self, titles: Sequence[str] = ()) -> Table:
        """That of its tracks; or without them, the main branch of `halo`."""
        if self.tracks is not None:
            return Table(self.tracks.table(titles).columns, [*self.notes(), *self.remarks])
        return (
            super().table(titles).rows(self.main_branch(self.halo) if self.has_halo else slice(0))
        )

    def write(self, root: h5py.Group) -> None:
        _write_tables(root, self)
        super().write(root)
        put(root, "TreeHalos/SnapNum", self.numbers[self.output].astype(np.int32), "1")
        put(root, "TreeHalos/SubhaloNr", _numbers_by_group(self), "1")
        for name, link in _further_links(self).items():
            _Link("1", "", path=f"TreeHalos/{name}").write(root, link)

    @classmethod
    def read(cls, root: h5py.Group, **values: Any) -> Self:
        times = root["TreeTimes/Time"][()]
        numbers = np.flatnonzero(np.isfinite(times))
        output = np.searchsorted(numbers, root["TreeHalos/SnapNum"][()]).astype(np.int32)
        return super().read(root, times=times[numbers], numbers=numbers, output=output, **values)


def require_row(halo: int, rows: int, catalogue: str) -> None:
    if not 1 <= halo <= rows:
        holds = f"has only the rows 1 to {rows}" if rows else "is empty"
        raise BadInput(f"--halo {halo}: {catalogue} {holds}")


def _write_tables(file: h5py.Group, mergers: Mergers) -> None:
    """What GADGET-4 has besides the subhaloes."""
    lengths = np.bincount(mergers.tree)
    header = file.create_group("Header").attrs
    header.update(NumFiles=np.int32(1), LastSnapShotNr=np.int32(mergers.numbers[-1]))
    for name, count in ("Nhalos", len(mergers)), ("Ntrees", len(lengths)):
        header[f"{name}_ThisFile"] = header[f"{name}_Total"] = np.uint64(count)
    file.create_group("Parameters").attrs.update(
        OmegaLambda=1.0 - mergers.omega_m,
        ComovingIntegrationOn=np.int32(1),
        Hubble=HUBBLE_UNIT,
        UnitLength_in_cm=1e3 * LENGTH_CM,  # ytree takes all lengths for Mpc/h
        UnitMass_in_g=MASS_G,
        UnitVelocity_in_cm_per_s=1e5,
    )
    put(file, "TreeTable/Length", lengths.astype(np.int32), "1")
    put(file, "TreeTable/StartOffset", np.cumsum(lengths) - lengths, "1")
    put(file, "TreeTable/TreeID", np.arange(len(lengths)), "1")
    times = np.full(mergers.numbers[-1] + 1, np.nan)  # SnapNum indexes them
    times[mergers.numbers] = mergers.times
    put(file, "TreeTimes/Time", times, "1")
    put(file, "TreeTimes/Redshift", 1 / times - 1, "1")


def _numbers_by_group(mergers: Mergers) -> Array:
    """The rows, from 0, in the tables of `sheet-subhalos --gadget`."""
    order = np.lexsort((mergers.host, mergers.output))  # the trees have each group by rank
    output, number = mergers.output[order], np.empty_like(order)
    number[order] = np.arange(len(order)) - np.searchsorted(output, output)
    return number


def _further_links(mergers: Mergers) -> dict[str, Array]:
    """GADGET-4's others. It also matches backwards in time; here that is the main progenitor."""
    index, main = np.arange(len(mergers)), mergers.main_progenitor
    shares_host = np.diff(mergers.central, append=-1) == 0
    return {
        "TreeIndex": index,
        "TreeFirstProgenitor": main,
        "TreeProgenitor": main,
        "TreeFirstDescendant": np.where(main[mergers.descendant] == index, mergers.descendant, -1),
        "TreeNextDescendant": np.full(len(index), -1),
        "TreeNextHaloInFOFgroup": np.where(shares_host, index + 1, -1),
    }
