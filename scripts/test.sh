#!/usr/bin/env bash
# The tests. Arguments are those of pytest.
set -euo pipefail
source "$(dirname "$0")/_environment.sh"
cd "$root"
# Many tests wait for other processes, so three workers fill two cores.
exec python -m pytest --numprocesses 3 --dist loadfile "$@"
