# shellcheck shell=bash

# shellcheck source=scripts/lib/apt.sh
source "$(dirname "${BASH_SOURCE[0]}")/apt.sh"

# Installs the Debian packages whose programs are missing: need softhsm2-util:softhsm2 curl:curl
need() {
  local pair programs=() packages=()
  for pair; do
    if ! command -v "${pair%:*}" >/dev/null; then
      programs+=("${pair%:*}")
      packages+=("${pair#*:}")
    fi
  done
  [ ${#packages[@]} = 0 ] || apt_install "${packages[@]}" || {
    echo "Missing: ${programs[*]}. Install them and put them on PATH." >&2
    return 1
  }
}
