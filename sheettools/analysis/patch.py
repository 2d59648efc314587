"""The Lagrangian patch of a halo or of a sphere: where its mass started from."""

from dataclasses import dataclass

import numpy as np

from sheettools import report
from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
from sheettools.analysis.halos.measures import distances
from sheettools.analysis.halos.spheres import radius_of, rows_within
from sheettools.analysis.pieces.rows import Selection, rows_where
from sheettools.errors import BadInput
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.initial.region import Hull

MARGIN = 1.0  # around each particle's cell, in its widths
FEWEST_TO_OUTLINE = 20  # particles
COARSE = 1.5  # times the finest particles' mass
CORE = 0.5  # of a sphere's radius: the haloes further out may reach beyond it


@dataclass(frozen=True)
class LagrangianPatch:
    points: np.ndarray  # q in boxes; not wrapped, so that neighbours stay together
    widths: np.ndarray  # of their cells, in boxes
    target: np.ndarray  # the points of the mass that it is for, innermost first

    def hull(self) -> Hull:
        return Hull.around(self.points, self.widths, MARGIN)


def of_halo(snap: Snapshot, row: int, reach: float) -> LagrangianPatch:
    """All mass within `reach` R200c of the halo in this row of sheet-halos, counted from 1."""
    _require_origins(snap)
    halos = find_halos(snap, HaloSettings())
    assert halos is not None
    if row > len(halos):
        raise BadInput(
            f"--halo {row}: sheet-halos lists {len(halos)} in {snap.name}: "
            + ("choose one of them, or " if len(halos) else "")
            + "give --centre and --radius"
        )
    index, members = row - 1, None
    centre, radius = halos.centre[index], halos.r200c[index]
    place = ",".join(f"{x:.5g}" for x in centre)
    if radius > 0:
        size = f"M200c = {halos.m200c[index]:.4g} Msun/h and R200c = {radius:.4g} Mpc/h"
        report.note(f"halo {row} lies at {place}, with {size}")
    else:
        radius = radius_of(snap.header, halos.members[index])
        first = halos.member_offset[index]
        members = halos.member_ids[first : first + halos.members[index]]
        report.warn(
            f"halo {row}, at {place}, is too thin to have an R200c: taking its members, and "
            f"{radius:.4g} Mpc/h, the R200c of a halo of its mass"
        )
    return of_sphere(snap, centre, reach * radius, members, radius)


def of_sphere(
    snap: Snapshot,
    centre: np.ndarray,
    radius: float,
    members: np.ndarray | None = None,
    core: float | None = None,
) -> LagrangianPatch:
    """The particles within this radius in Mpc/h, and any others with these IDs.

    Those within `core` are the target.
    """
    _require_origins(snap)
    header, rows = snap.header, rows_within(snap, centre, radius)
    if members is not None:
        listed = rows_where(lambda *run: np.isin(snap.ids(*run), members), header.count)
        rows = np.union1d(rows, listed)
    if not len(rows):
        runs = chunks(range(header.count))
        nearest = min(distances(snap.positions(*run), centre, header.box).min() for run in runs)
        raise BadInput(
            f"{snap.name} has no particle within {radius:.4g} Mpc/h of that centre; the nearest is "
            f"{nearest:.4g} away: give a larger --radius or --reach"
        )
    position, start, mass = map(
        Selection(rows).read, (snap.positions, snap.lagrangian, snap.masses)
    )
    _describe(mass, mass > COARSE * header.particle_mass, radius)
    widths = np.cbrt(mass / header.cosmology.mean_density) / header.box
    offset = nearest_image(position - centre, header.box)
    q = (centre + offset - nearest_image(position - start, header.box)) / header.box
    distance = np.linalg.norm(offset, axis=1)
    count = max(int(np.sum(distance <= (core or CORE * radius))), FEWEST_TO_OUTLINE)
    return LagrangianPatch(q, widths, q[np.argsort(distance, kind="stable")[:count]])


def _require_origins(snap: Snapshot) -> None:
    if not snap.knows_origins:
        raise BadInput(
            f"{snap.name} does not tell where its particles started, so it has no Lagrangian "
            "patches: run the parent from a lattice, with sheet-run"
        )


def _describe(mass: np.ndarray, coarse: np.ndarray, radius: float) -> None:
    count = f"{len(mass):,} particle{'s' * (len(mass) > 1)}"
    report.note(f"{mass.sum():.4g} Msun/h lie within {radius:.4g} Mpc/h, in {count}")
    if coarse.any():
        report.warn(
            f"{100 * mass[coarse].sum() / mass.sum():.3g}% of that mass is "
            "in coarse particles of the parent, so the patch is large and roughly outlined: "
            "choose a place deeper inside the parent's region, or make that wider"
        )
    if len(mass) < FEWEST_TO_OUTLINE:
        report.warn(
            "so few particles outline the patch only roughly: check the zoom's contamination"
        )
