# shellcheck shell=bash

# shellcheck source=scripts/lib/apt.sh
source "$(dirname "${BASH_SOURCE[0]}")/apt.sh"

# Puts Debian's promtool on PATH. Its package is only unpacked, since installing it may start a server.
use_promtool() {
  local folder=${STROP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/strop}/promtool package=prometheus
  export PATH=$PATH:$folder/usr/bin
  if command -v promtool >/dev/null; then return; fi
  # With no package, this only fetches the lists.
  # shellcheck disable=SC2119
  apt_install
  # From Debian 13 on, it has a package of its own.
  if [ -n "$(apt-cache search --names-only '^promtool$')" ]; then package=promtool; fi
  mkdir -p "$folder"
  (cd "$folder" && apt-get download -qq "$package" && dpkg-deb --extract ./*.deb . && rm ./*.deb)
}
