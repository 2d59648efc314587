#!/usr/bin/env bash
# job.sh without a cluster, in turns of 1, 2, 4, ... seconds: rehearse.sh [flags of sheet-run].
# The run that is stopped and resumed must end with the same bits as one that is not.
set -euo pipefail
job=$(dirname "$0")/job.sh

srun() { [[ $1 == --cpus-per-task=2 ]] && "${@:2}"; }
scontrol() { echo "scontrol $*"; }
export -f srun scontrol
export SLURM_JOB_ID=1 SLURM_CPUS_PER_TASK=2

sheet-ic -n 16 --box 10 --wdm-mass 250eV -o ic.hdf5
sheet-run ic.hdf5 -o unbroken.hdf5 "$@"
seconds=1
until LIMIT=${seconds}s bash "$job" ic.hdf5 resumed.hdf5 "$@"; do
    (($? == 75))
    seconds=$((2 * seconds))
done

python3 - <<'END'
import sheettools

unbroken, resumed = map(sheettools.load, ("unbroken.hdf5", "resumed.hdf5"))
same = (unbroken.position == resumed.position).all() and (unbroken.velocity == resumed.velocity).all()
print("the resumed run is the unbroken one, bit for bit" if same else "the runs differ")
raise SystemExit(not same)
END
