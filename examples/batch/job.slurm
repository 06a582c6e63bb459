#!/bin/bash
# A tieflow batch as a Slurm job. Its arguments are those of `tieflow batch`:
#
#     sbatch examples/batch/job.slurm case9241pegase --regions zone --outages all --out n-1
#
# When the time limit ends the job, submit the same line again, and it goes on. You can also submit
# it several times at once: the jobs run in turn, and those that find the batch done end at once.
#
#SBATCH --job-name=tieflow
#SBATCH --dependency=singleton
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=500M
#SBATCH --time=01:00:00
#SBATCH --output=tieflow-%j.log
#SBATCH --open-mode=append

set -euo pipefail

# The job inherits the environment that sbatch was called in. Or set it up here:
#     module load openmpi
#     source "$HOME/tieflow/.venv/bin/activate"

# mpirun takes its ranks from the allocation. For srun, submit with LAUNCHER="srun --mpi=pmix".
# shellcheck disable=SC2086
exec ${LAUNCHER:-mpirun} python -m launch batch "$@" --resume
