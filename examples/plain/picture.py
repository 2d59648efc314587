"""The plain solver's sheet, its cubes, and its particles beside those of sheet-run.

python picture.py ic.hdf5 final.hdf5 plain.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import solver
from matplotlib.colors import LogNorm

import sheettools

initial, fast = map(sheettools.load, sys.argv[1:3])
sheet = solver.run(initial, until=fast.a, steps=60)
box, cell = sheet.box, sheet.spacing / solver.CELLS
centre, width = solver.clouds(sheet)
density = solver.cubes(solver.deposit(centre / cell, width / cell, solver.CELLS * len(sheet.x)))
peak = np.array(np.unravel_index(density.argmax(), density.shape))


def around_peak(x):
    return (x - (peak + 0.5) * cell + box / 2) % box - box / 2


figure, (left, middle, right) = plt.subplots(
    1, 3, figsize=(12.5, 4.5), sharex=True, sharey=True, layout="constrained"
)
states = sheet.state.repeat(64)
for state, name in enumerate(["whole", "divided", "released"]):
    if (states == state).any():
        left.plot(*around_peak(centre[states == state]).T[:2], ".", ms=2.5, label=name)
left.set(title="The clouds, by the state of their element", ylabel="y [Mpc/h]")

plane = np.roll(density[..., peak[2]], len(density) // 2 - peak[:2], (0, 1)).clip(0.05)
image = middle.imshow(plane.T, "magma", LogNorm(), origin="lower", extent=[-box / 2, box / 2] * 2)
figure.colorbar(image, ax=middle, shrink=0.9, label="density over the mean")
middle.set(title="A slice through the cubes")

right.plot(*around_peak(fast.position).T[:2], "o", ms=3, color="0.75", label="sheet-run")
right.plot(*around_peak(sheet.particle_x.reshape(-1, 3)).T[:2], "k.", ms=1, label="plain")
right.set(title="The particles of both solvers")
for panel in left, middle, right:
    panel.set(xlabel="x [Mpc/h]", aspect="equal")
for panel in left, right:
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, markerscale=3)
figure.savefig(sys.argv[3], dpi=100)
