#!/usr/bin/env bash
# Install a wheel built from the sdist into a clean environment, and use every command from an empty folder.
# PYTHON chooses that environment's Python. An argument, such as git+file:///path/to/checkout, replaces the wheel.
set -euo pipefail
source "$(dirname "$0")/_environment.sh"
scratch=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$scratch"' EXIT

if [ $# -eq 0 ]; then
  python -m build --outdir "$scratch/dist" "$root" >"$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
  set -- "$scratch"/dist/*.whl
fi
"${PYTHON:-python}" -m venv "$scratch/venv"
"$scratch/venv/bin/python" -m pip install --quiet --constraint "$root/constraints.txt" "$1"
export PATH="$scratch/venv/bin:$PATH"
unset MLFLOW_TRACKING_URI
mkdir -p "$scratch/work/mine/solver"
cd "$scratch/work"

python -V
python -c 'import bispectral, pathlib, sys; assert (pathlib.Path(bispectral.__file__).parent / "py.typed").is_relative_to(sys.prefix)'
ls "$scratch"/venv/lib/*/site-packages/bispectral/py.typed >/dev/null
bispectral run ensemble.progress=false hydra.run.dir=study
test -s study/report.html

printf 'defaults: [paper, _self_]\npermeability: 1.0e-19\n' >mine/solver/loose.yaml
bispectral run -m --config-dir mine solver=loose qoi=inlet_saturation,outlet_flux hydra/launcher=joblib \
  ensemble.size=60 ensemble.test=10 field.terms=8 analysis=none ensemble.progress=false

bispectral design -o inputs.csv ensemble.size=30 'source.laws={a: {law: uniform}, b: {law: norm}}'
awk -F, 'NR == 1 {print "run,first,second"; next} {print $1 "," $2 + $3 "," $2 * $3}' inputs.csv >outputs.csv
bispectral fit inputs.csv outputs.csv analysis=none hydra.run.dir=own
bispectral predict own/surrogate.npz inputs.csv -o predicted.csv
test "$(wc -l <predicted.csv)" -eq 31

bispectral serve own/surrogate.npz --port 0 >serve.log 2>&1 &
server=$!
for _ in $(seq 180); do grep -q '^Stop ' serve.log && break; sleep 1; done
python -c 'import sys, urllib.request as web; [web.urlopen(sys.argv[1] + path) for path in ("", "static/page.js", "api/model")]' \
  "$(sed -n 's/^Open //p' serve.log)"
kill "$server"

port=$(python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
bispectral ui --port "$port" >ui.log 2>&1 &
server=$!
for _ in $(seq 180); do grep -q '^Open ' ui.log && break; sleep 1; done
grep '^Open ' ui.log || { cat ui.log; exit 1; }
echo "The installed package works."
