# shellcheck shell=bash
# Obtains missing tools. What needs no root goes into one cache folder outside the checkout.

CACHE=${ROWGATE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rowgate}
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$CACHE/target}
export PATH=$PATH:$CACHE/python/bin:/usr/sbin

say() { echo "==> $*" >&2; }
fail() { echo "error: $*" >&2; exit 1; }
has() { command -v "$1" >/dev/null; }

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# install_package DEBIAN_NAME [FEDORA_NAME [HOMEBREW_NAME]]
install_package() {
  say "Installing the system package $1"
  if has apt-get; then
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "$1" >/dev/null
  elif has dnf; then
    as_root dnf install --assumeyes "${2:-$1}"
  elif has brew; then
    brew install "${3:-$1}"
  else
    fail "install $1, then run this again"
  fi
}

# need_package COMMAND PACKAGE_NAMES...
need_package() {
  has "$1" || install_package "${@:2}"
}

need_python() {
  [ ! -x "$CACHE/python/bin/pip" ] || return 0
  python3 -c 'import ensurepip' 2>/dev/null || install_package python3-venv python3 python
  python3 -m venv --clear "$CACHE/python"
}

# need_python_tool COMMAND PYPI_NAME
need_python_tool() {
  has "$1" && return
  need_python
  say "Installing $2 from PyPI into $CACHE/python"
  "$CACHE/python/bin/pip" install --quiet --disable-pip-version-check "$2"
}

# need_rust_component COMPONENT COMMAND
need_rust_component() {
  "$2" --version >/dev/null 2>&1 && return
  say "Adding the Rust component $1"
  rustup component add "$1"
}

need_build_tools() {
  has cargo || fail "install Rust 1.95 or later from https://rustup.rs, then run this again"
  need_package cc build-essential gcc gcc
  need_package make make
  # pingora builds zlib-ng with cmake.
  need_python_tool cmake cmake
}

# The independent programs that the tests run, installed again when their lists change.
need_test_tools() {
  need_package prometheus prometheus
  need_package node nodejs nodejs node
  need_package npm npm npm node
  local lock=tests/tools/package-lock.json
  if ! cmp --silent "$lock" tests/tools/node_modules/.installed; then
    say "Installing the tests' npm packages"
    npm ci --prefix tests/tools --silent --ignore-scripts
    cp "$lock" tests/tools/node_modules/.installed
  fi
  need_python_packages
}

need_python_packages() {
  local requirements=tests/tools/requirements.txt
  need_python
  if ! cmp --silent "$requirements" "$CACHE/python/.installed"; then
    say "Installing the tests' PyPI packages into $CACHE/python"
    "$CACHE/python/bin/pip" install --quiet --disable-pip-version-check --requirement "$requirements"
    cp "$requirements" "$CACHE/python/.installed"
  fi
  export ROWGATE_TEST_PYTHON=$CACHE/python/bin/python
}

# It lets a test change what a name resolves to, for one process.
need_nss_wrapper() {
  [ -z "$(LD_PRELOAD=libnss_wrapper.so env true 2>&1)" ] || install_package libnss-wrapper nss_wrapper
}
