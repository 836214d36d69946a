# shellcheck shell=bash

# shellcheck source=scripts/lib/apt.sh
source "$(dirname "${BASH_SOURCE[0]}")/apt.sh"

# Installs a Debian package unless its program is there: need softhsm2-util softhsm2
need() {
  command -v "$1" >/dev/null || apt_install "$2" || {
    echo "$1 is missing: install it and put it on PATH" >&2
    return 1
  }
}
