# A user's script for release 0.1.0, which must go on working. It reads columns by their place.
set -euo pipefail
old=$(dirname "$0")

printf 'force = "pm"\nsteps = 8\n' >run.toml
sheet-ic -n 4 --box 10 --wave 1,0,0:0.25 --wave 0,1,0:0.3 --wave 0,0,1:0.35 --quiet |
    sheet-run --config run.toml --until 0.5 --snapshots 0.3 --threads 1 -o final.hdf5
sheet-power final_a0.3000.hdf5 --mesh 8 >power.txt
sheet-classify final.hdf5 >classes.txt
sheet-classify final.hdf5 --convergence >convergence.txt
sheet-halos "$old/release.hdf5" >halos.txt
echo 1 2 3 | cube-tree-field "$old/tree.hdf5" --points - >field.txt
hernquist-test forces -n 8 --report-only >hernquist.txt
sheet-info --json final.hdf5 >info.json

python - <<'END'
import json

import numpy as np

import sheettools

snap = sheettools.load("final.hdf5", length_unit="kpc/h", velocity_convention="gadget")
assert (snap.box, snap.a, snap.sheet_lattice.n) == (10, 0.5, 4), sheettools.__version__
assert snap.sheet["Dxq"].shape == (4, 4, 4, 3, 3) and snap.settings["force"] == "pm"
assert json.load(open("info.json"))["particles"] == len(snap.position)

k, power, delta2 = np.loadtxt("power.txt", usecols=(0, 1, 2), unpack=True)
assert np.allclose(delta2, k**3 * power / (2 * np.pi**2))
assert np.isclose(np.loadtxt("classes.txt", usecols=1)[:4].sum(), 1)

potential, force, tide = sheettools.cube_field(
    x=[[100, 0, 0]], size=1, density=2, gradient=(0, 0, 0), split=np.inf, fast=False
)
assert np.allclose([potential[0], force[0, 0], tide[0, 0, 0]], [-2e-2, -2e-4, 4e-6], 1e-4, 0)
END
