#!/usr/bin/env bash
# The tests. Arguments are those of pytest.
set -euo pipefail
source "$(dirname "$0")/_environment.sh"
cd "$root"
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1  # threads of one process would only take the cores of the others
python -m compileall -q src  # the tests start the package some hundreds of times
if [ -n "${PYTHONDONTWRITEBYTECODE:-}" ]; then
  # uv installs no bytecode, so each of those starts would compile the libraries anew. Some of their files are no valid
  # Python, and their own tests are never imported.
  python -m compileall -qq -j 0 -x '/tests?/' "$environment"/lib/python*/site-packages >/dev/null 2>&1 || true
fi
# Many tests wait for other processes, so four workers fill two cores.
exec python -m pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder "$@"
