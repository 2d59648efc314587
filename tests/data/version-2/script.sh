# A user's script for the release f8c41d9, which must go on working. It reads columns by their place.
set -euo pipefail
old=$(dirname "$0")

sheet-ic -n 8 --box 10 --cutoff 0.5,2,-5 --lpt 3 --seed 3 -q |
    sheet-run --scheme nbody --force pm --steps 4 --snapshots z=3 --until z=1 --files 2 -o run.hdf5
sheet-power run_a0.2500.0.hdf5 --field divergence --mesh 8 >divergence.txt
sheet-zoom run.hdf5 --centre 5,5,5 --radius 1.5 --levels 1 >zoom.hdf5
sheet-info --json zoom.hdf5 >info.json
sheet-halos "$old/adaptive.hdf5" >halos.txt
sheet-subhalos "$old/adaptive.hdf5" --all >subhalos.txt
sheet-subhalos "$old/adaptive.hdf5" --all -o new.hdf5
sheet-mergers "$old/early.hdf5" new.hdf5 >mergers.txt
sheet-abundance "$old/subhalos.hdf5" --all >abundance.txt
echo 5 5 5 | sheet-streams "$old/model.hdf5" --points - >streams.txt

python - <<'END'
import numpy as np

import sheettools

zoom = sheettools.load("zoom.hdf5", w0=-1, wa=0, radiation=False)
assert [level.n for level in zoom.levels] == [16, 8] and zoom.fine_count == zoom.levels[0].count
assert np.isclose(zoom.mass.sum(), zoom.cosmology.mean_density * zoom.box**3)
assert sheettools.load("run_a0.2500.hdf5").a == 0.25
assert np.array_equal(np.loadtxt("subhalos.txt", ndmin=2)[:, 0], sheettools.load("new.hdf5").bound)
END
