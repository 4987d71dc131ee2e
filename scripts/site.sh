#!/usr/bin/env bash
# The docs as a site, in outputs/site or in the folder that is given. Any warning, such as of a broken link, is an error.
set -euo pipefail
extras="[docs]"
source "$(dirname "$0")/_environment.sh"
sphinx-build --quiet --fresh-env --fail-on-warning "$root/docs" "${1:-$root/outputs/site}"
echo "Open ${1:-$root/outputs/site}/index.html"
