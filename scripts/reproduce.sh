#!/usr/bin/env bash
# The paper's Table 2 and a counterpart of each of its data figures, in outputs/paper. Arguments are keys of every study.
set -euo pipefail
extras=""
source "$(dirname "$0")/_environment.sh"

experiment="paper $(date '+%Y-%m-%d %H.%M.%S')"
tracking="tracking.experiment='$experiment'"
qois=qoi=inlet_saturation,outlet_flux,profile_100k,profile_300k,profile_600k
sweep=(bispectral run -m +experiment=paper hydra/launcher=joblib ensemble.progress=false "$tracking")

bispectral simulate -m field=uniform,paper "$tracking"
"${sweep[@]}" ensemble.seed=0 "$qois" "$@"
"${sweep[@]}" "$qois" ensemble.seed=1,2,3,4 analysis=none surrogate.validation_folds=0 "$@"
python "$root/scripts/collect_paper.py" "$experiment" outputs/paper
