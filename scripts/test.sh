#!/usr/bin/env bash
# The tests. Arguments are those of pytest.
set -euo pipefail
source "$(dirname "$0")/_environment.sh"
cd "$root"
exec python -m pytest --numprocesses 2 --dist loadfile "$@"
