#!/usr/bin/env bash
# The default study. Arguments are those of `bispectral run`.
set -euo pipefail
extras=""
source "$(dirname "$0")/_environment.sh"
exec bispectral run "$@"
