#!/usr/bin/env bash
# A study of OpenGeoSys (pip install ogs) with a random permeability, in the folder FOLDER:
#   scripts/opengeosys/run.sh FOLDER [key=value ...]
set -euo pipefail
mkdir -p "$1"
cp -r "$(dirname "$0")"/{conf,aquifer.*} "$1"
cd "$1"
generateStructuredMesh -e tri --lx 200 --ly 100 --nx 40 --ny 20 -o aquifer.vtu >/dev/null
bispectral run --config-dir conf +experiment=aquifer hydra.run.dir=result "${@:2}"
