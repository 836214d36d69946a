# shellcheck shell=bash

# Builds a version of a Cargo plugin into the cache, unoptimised since that is quickest, and puts it on PATH.
use_cargo_tool() {
  local root=${STROP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/strop}/$1-$2
  if [ ! -x "$root/bin/$1" ]; then
    echo "Building $1 $2 in $root (once)" >&2
    CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=false \
      cargo install --quiet --debug --locked --root "$root" --target-dir "$root/target" "$1@$2" >&2
    rm -rf "$root/target"
  fi
  export PATH=$root/bin:$PATH
}
