#!/usr/bin/env bash
#SBATCH --job-name=sheet
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# sbatch job.sh IC OUTPUT [flags of sheet-run]
# The run stops with a checkpoint before the queue's limit, and the job puts itself back in line.

# From Slurm 22.05 on, srun may not inherit --cpus-per-task.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" sheet-run "$1" -o "$2" \
    --resume --checkpoint-every 1h --time-limit "${LIMIT:-11.5h}" "${@:3}"
status=$?
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
