#!/usr/bin/env bash
# The tests in a clean environment: with every declared lower bound (`lowest`), or with the pinned versions (`pinned`).
# PYTHON chooses its Python. Further arguments are those of pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch/venv"
export PATH="$scratch/venv/bin:$PATH"

case ${1:-} in
  pinned) cp constraints.txt "$scratch/constraints.txt" ;;
  lowest)
    python - >"$scratch/constraints.txt" <<'PYTHON'
import re, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for line in sum(project["optional-dependencies"].values(), project["dependencies"]):
    if found := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line):
        print(f"{found[1]}=={found[2]}")
print("sqlalchemy<2.1")  # MLflow allows it, and it reads the path of a store differently
PYTHON
    ;;
  *) echo "usage: $0 lowest|pinned [PYTEST ARGUMENTS]" >&2; exit 2 ;;
esac
python -m pip install --quiet --constraint "$scratch/constraints.txt" --editable ".[test]"
python -V
python -m pytest --numprocesses 3 --dist loadfile "${@:2}"
