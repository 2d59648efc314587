"""Snapshots whose spectra, classes and haloes are known exactly."""

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice, Particles
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel.boxes import Box

BOX = 10.0


def _write(path, *contents):
    draft = path.with_suffix(".draft")  # a process may not read a name that it gave as an output
    write_snapshot(Destination(str(draft)), *contents)
    draft.rename(path)


def write_particles(path, position, velocity=None, a=1.0, box=BOX):
    header = Header(box, a, Cosmology(), len(position))
    velocity = np.zeros_like(position) if velocity is None else velocity
    particles = Particles(position, velocity, np.arange(1, len(position) + 1))
    _write(path, header, None, [(0, particles)])
    return header


def write_waves(path, strengths, n=16, scheme="release", gde=True, released=False):
    """A run's snapshot with x = q - A sin(k q)/k along each axis, which folds where A > 1."""
    k, tracers, elements = 2 * np.pi / BOX, Box.whole(n), Box.whole(n // 2)

    def displacement(lattice):
        return -np.sin(k * lattice.points(Box.whole(lattice.n), BOX)) * strengths / k

    stretch = 1 - np.cos(k * Lattice(n).points(tracers, BOX)) * strengths
    datasets = [
        ("Displacement", tracers, displacement(Lattice(n))),
        ("Velocity", tracers, np.zeros_like(stretch)),
        ("Released", elements, np.full(elements.shape, released, np.uint8)),
    ]
    if gde:
        datasets += [
            ("Dxq", tracers, stretch[..., np.newaxis] * np.eye(3) / 8),
            ("Log2Scale", tracers, np.full(tracers.shape, 3, np.int32)),
            ("MaxAngles", tracers, np.pi * (np.sort(stretch) < 0)),
        ]
    lattice = Lattice(2 * n, 0.5) if scheme == "release" else Lattice(n)
    moved = displacement(lattice)
    _write(
        path,
        Header(BOX, 1.0, Cosmology(), lattice.n**3),
        lattice,
        [(Box.whole(lattice.n), moved, np.zeros_like(moved))],
        SheetOutput(Lattice(n), datasets),
        {"scheme": scheme, "angles": "polar"},
    )
    return stretch


def sphere_of(radii, rng):
    directions = rng.normal(size=(len(radii), 3))
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, np.newaxis]
