"""Are the haloes that are called real those that a finer run of the same universe has too?

Objects are matched by their Lagrangian patches: each is a count of members in the cells of the
coarser run's tracers, and two patches are alike as the cosine of the angle between those counts.
The matched haloes also show how far the enclosed mass holds outside Rconv.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from sheettools import load

LEAST_LIKENESS = 0.5
LIKE_MASS = 2  # a factor
LEAST_BOUND = 20  # members
# A stretch of smooth filament is linked and self-bound in both runs, but little of it is dense.
LEAST_DENSE = 1 / 3  # the counterpart's M200c over its mass
RESOLVED = 100  # members
LIMIT = 0.95


def objects(path: Path, kind: str, cells: int) -> tuple[dict[str, np.ndarray], csr_array]:
    """The columns of a run's groups or subhaloes, and their patches as rows of unit length."""
    command = ["sheet-halos"] if kind == "groups" else ["sheet-subhalos", "--all"]
    with tempfile.NamedTemporaryFile() as file:
        subprocess.run([*command, "--quiet", path, "-o", file.name], check=True)
        found = load(file.name)
    sizes = found.members if kind == "groups" else found.bound
    columns = {"members": sizes, "row": np.arange(len(found)) + 1}
    for name in ("real", "bound", "mass", "m200c", "vmax", "halo_share", "sphericity"):
        columns[name] = getattr(found, name)
    columns |= dict(zip("xyz", found.centre.T, strict=True))
    for name in ("released_share", "r200c", "converged_radius") if kind == "groups" else ("rank",):
        columns[name] = getattr(found, name)

    lattice = load(path).lattice
    sites = np.array(np.unravel_index(found.member_ids.astype(int) - 1, (lattice.n,) * 3))
    cell = np.floor((sites + lattice.offset) * cells / lattice.n).astype(int)
    places = np.repeat(columns["row"] - 1, sizes), np.ravel_multi_index(cell, (cells,) * 3, "wrap")
    patches = csr_array((np.ones(sizes.sum()), places), shape=(len(found), cells**3))
    return columns, csr_array(patches / np.sqrt((patches * patches).sum(axis=1))[:, np.newaxis])


def enclosed(
    path: Path, columns: dict[str, np.ndarray], rows: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """The mass within a row of radii about each of those rows' centres."""
    snap = load(path)
    tree = cKDTree(snap.position.astype(float) % snap.box, boxsize=snap.box)
    centres = np.column_stack([columns[axis][rows] for axis in "xyz"])
    centres = np.broadcast_to(centres[:, np.newaxis], (*radii.shape, 3))
    return snap.particle_mass * tree.query_ball_point(centres, radii, return_length=True)


def matched(run: Path, finer: Path, kind: str) -> dict[str, np.ndarray]:
    """The columns of a run's groups or satellites, with those of the likest in the finer run."""
    cells = load(run).sheet_lattice.n
    (own, patches), (other, finer_patches) = (objects(path, kind, cells) for path in (run, finer))
    likeness = np.pad((patches @ finer_patches.T).toarray(), [(0, 0), (0, 1)])  # if it has none
    best = likeness.argmax(axis=1)
    own["likeness"] = likeness.max(axis=1)
    for name in ("mass", "m200c", "bound", "real"):
        own[f"finer_{name}"] = np.append(other[name], 0)[best]
    if kind == "groups":
        rows = np.flatnonzero((own["real"] == 1) & (own["converged_radius"] < own["r200c"]))
        radii = np.geomspace(own["converged_radius"][rows], own["r200c"][rows], 20, axis=1)
        ratio = enclosed(run, own, rows, radii) / enclosed(finer, other, best[rows], radii)
        own["profile_error"] = np.full(len(best), np.nan)
        own["profile_error"][rows] = np.abs(ratio - 1).max(axis=1)
    own["run"] = np.full(len(best), run.stem)
    rows = own["rank"] > 0 if kind == "satellites" else slice(None)
    return {name: values[rows] for name, values in own.items()}


def share(what: str, good: np.ndarray, among: np.ndarray, table: dict[str, np.ndarray]) -> bool:
    """Print it, and the objects that count against it."""
    passed = good[among].sum() >= LIMIT * among.sum()
    verdict = "none" if not among.any() else "ok" if passed else "FAILED"
    print(f"{verdict:7}{what}: {good[among].sum()} of {among.sum()}, at least {LIMIT:.0%}")
    if len(misjudged := np.flatnonzero(among & ~good)):
        print(*(f"{name:>14}" for name in table))
    for row in misjudged:
        print(*(f"{v[row]:>14{'.3g' * (v.dtype.kind == 'f')}}" for v in table.values()))
    return bool(passed)


def main(
    snapshots: Annotated[list[Path], typer.Argument(help="RUN FINER, for each universe.")],
    save: Annotated[Path | None, typer.Option(help="A folder for all rows, as .npz.")] = None,
) -> None:
    if len(snapshots) % 2:
        raise typer.BadParameter("give a run and its finer run for each universe")
    passed = True
    for kind in ("groups", "satellites"):
        parts = [matched(*snapshots[i : i + 2], kind) for i in range(0, len(snapshots), 2)]
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if save:
            save.mkdir(parents=True, exist_ok=True)
            np.savez(save / kind, **table)
        real, has_one = table["real"] == 1, table["likeness"] >= LEAST_LIKENESS
        ratio = table["finer_mass"] / table["mass"]
        alike = has_one & (ratio > 1 / LIKE_MASS) & (ratio < LIKE_MASS)
        converged = alike & (np.minimum(table["bound"], table["finer_bound"]) >= LEAST_BOUND)
        diffuse = converged & (table["finer_m200c"] < LEAST_DENSE * table["finer_mass"])
        converged &= ~diffuse
        resolved = real & (table["members"] >= RESOLVED)
        what = f"real {kind} of {RESOLVED} members or more that have a counterpart"
        passed &= share(what, has_one, resolved, table)
        what = f"bound {kind} with a bound counterpart of like mass that are called real"
        passed &= share(what, real, converged, table)
        print(f"{'':7}besides {diffuse.sum()} diffuse ones, {real[diffuse].sum()} of them real")
        if kind == "groups":
            errors = np.sort(table["profile_error"][alike & np.isfinite(table["profile_error"])])
            held, others = (errors <= 0.1).sum(), errors[errors > 0.1].round(2)
            print(
                f"{'':7}the enclosed mass holds to 10% from Rconv to R200c in "
                f"{held} of {len(errors)}; the others: {others}"
            )
    raise typer.Exit(not passed)


if __name__ == "__main__":
    typer.run(main)
