# shellcheck shell=bash

# shellcheck source=scripts/lib/apt.sh
source "$(dirname "${BASH_SOURCE[0]}")/apt.sh"

# Installs scripts/lib/NAME-requirements.txt into the cache, and prints the folder of its programs.
python_tools() {
  local requirements venv=${STROP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/strop}/$1
  requirements=$(dirname "${BASH_SOURCE[0]}")/$1-requirements.txt
  if ! cmp -s "$requirements" "$venv/installed"; then
    { python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv; } &&
      python3 -m venv --clear "$venv" &&
      "$venv/bin/pip" install --quiet --disable-pip-version-check --requirement "$requirements" >&2 &&
      cp "$requirements" "$venv/installed" || return
  fi
  echo "$venv/bin"
}
