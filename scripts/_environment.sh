# Sourced by the other scripts: makes .venv with the pinned versions, unless it is up to date, and puts it on PATH.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
environment="$root/.venv"
wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"

if [ "$(cat "$environment/.installed" 2>/dev/null)" != "$wanted" ]; then
  if ! "$environment/bin/python" -m pip --version >/dev/null 2>&1; then
    found=
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
      if "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null; then
        found=$python
        break
      fi
    done
    if [ -z "$found" ]; then
      echo "error: Python 3.11, 3.12 or 3.13 is needed; name one with PYTHON=/path/to/python." >&2
      exit 1
    fi
    "$found" -m venv --clear "$environment"
  fi
  echo "Installing into $environment; this takes a few minutes, once." >&2
  "$environment/bin/python" -m pip install --quiet --constraint "$root/constraints.txt" --editable "$root[test]" >&2
  echo "$wanted" >"$environment/.installed"
fi
export PATH="$environment/bin:$PATH"
