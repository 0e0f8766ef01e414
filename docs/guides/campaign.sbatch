#!/bin/bash
# One shard of a becp campaign for each task of a Slurm job array. See campaigns.md.
#
#   sbatch --array=0-7 docs/guides/campaign.sbatch DIR fuzz --rules quorum --seed 7 --runs 1000000
#   becp merge DIR/shard-*.json
#
# To run some shards again, say how many the campaign has:
#
#   SHARDS=8 sbatch --array=2,5 docs/guides/campaign.sbatch DIR fuzz --rules quorum --seed 7 --runs 1000000
#
# DIR and the binary must be on a file system that every node sees. BECP names the binary if it is not on the PATH.
#
#SBATCH --job-name=becp
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --output=becp-%A-%a.log
#SBATCH --signal=B:TERM@60
set -euo pipefail

if [[ $# -lt 2 || -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
  echo "usage: sbatch --array=0-LAST campaign.sbatch DIR fuzz|reproduce [FLAG...]" >&2
  exit 2
fi
dir=$1
shift
shards=${SHARDS:-$SLURM_ARRAY_TASK_COUNT}
if [[ -z ${SHARDS:-} ]] && ((SLURM_ARRAY_TASK_MIN > 1 || SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1 != shards)); then
  echo "This array is only part of a campaign; set SHARDS to the number of shards in the whole." >&2
  exit 2
fi
# Arrays may count from 1, since shard n/n is shard 0/n.
index=$((SLURM_ARRAY_TASK_ID == shards ? 0 : SLURM_ARRAY_TASK_ID))
work=$dir/work-$index-of-$shards
mkdir -p "$work"

"${BECP:-becp}" "$@" --shard "$index/$shards" --workers "${SLURM_CPUS_PER_TASK:-1}" --out "$work" --json >"$work/result.json" &
becp=$!
# Near the time limit, becp is told to report what it has. It says so in the result, which then is no pass.
trap 'kill -TERM "$becp"' TERM
status=0
wait "$becp" || status=$?
if ((status == 128 + 15)); then # the trap ended the wait, and not becp
  status=0
  wait "$becp" || status=$?
fi

# Only a whole result gets the name that becp merge is given. A violation (1) or an early end (3) is a result too.
case $status in
0 | 1 | 3) mv "$work/result.json" "$dir/shard-$index-of-$shards.json" ;;
*) exit "$status" ;;
esac
