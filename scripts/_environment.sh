# Sourced by the other scripts: makes .venv with the pinned versions, unless it is up to date, and puts it on PATH.
# It gets the tools of the tests too, unless the caller has set `extras` to "" or to others, such as "[docs]".
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
environment="$root/.venv"
extras=${extras-[test]}
wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"

make_environment() {
  for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
    if "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null; then
      "$python" -m venv --clear "$environment"
      return
    fi
  done
  echo "error: Python 3.11, 3.12 or 3.13 is needed; name one with PYTHON=/path/to/python." >&2
  exit 1
}

install_with_pip() {
  "$environment/bin/python" -m pip install --quiet --constraint "$root/constraints.txt" "$@"
}

# uv is several times quicker. It ignores pip's settings, so it is passed pip's index, and is skipped if pip has no-index.
install_with_uv() {
  local settings index uv
  settings=$("$environment/bin/python" -m pip config list) || return
  if grep -q '\.no-index=' <<<"$settings"; then return 1; fi
  index=${PIP_INDEX_URL:-$(sed -n "s/^[^=]*\.index-url='\(.*\)'$/\1/p" <<<"$settings" | tail -n 1)}
  uv=$(command -v uv) || { install_with_pip uv && uv="$environment/bin/uv"; } || return
  (
    if [ -n "$index" ]; then export UV_DEFAULT_INDEX=${UV_DEFAULT_INDEX:-$index}; fi
    cd "$root"  # uv would split a path of constraints at its spaces
    "$uv" pip install --quiet --python "$environment/bin/python" --constraint constraints.txt "$@"
  )
}

# .installed has a line for each set of extras that was installed.
if ! grep -qsF -- "$wanted$extras" "$environment/.installed"; then
  "$environment/bin/python" -m pip --version >/dev/null 2>&1 || make_environment
  echo "Installing into $environment; this is done once." >&2
  if ! install_with_uv --editable ".$extras" >&2; then
    echo "uv could not be used, so pip installs. That takes a few minutes." >&2
    install_with_pip --editable "$root$extras" >&2
  fi
  others=$(grep -sF -- "$wanted" "$environment/.installed" || true)
  printf '%s\n' "$others" "$wanted$extras" >"$environment/.installed"
fi
export PATH="$environment/bin:$PATH"
