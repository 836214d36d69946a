# shellcheck shell=bash

# shellcheck source=scripts/lib/apt.sh
source scripts/lib/apt.sh

# Installs a folder's npm packages unless they are current.
npm_install() {
  use_node
  if [ ! "$1/node_modules/.package-lock.json" -nt "$1/package-lock.json" ]; then
    (cd "$1" && npm ci --no-audit --no-fund >&2)
  fi
}

# Puts Node.js 22 or later on PATH. Debian's is older, but its npm can fetch a newer one.
use_node() {
  local folder=${STROP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/strop}/node
  command -v npm >/dev/null || apt_install nodejs npm || {
    echo "The tests need Node.js and npm." >&2
    return 1
  }
  if [ "$(node -p 'parseInt(process.versions.node)')" -ge 22 ]; then return; fi
  if [ ! -x "$folder/node_modules/.bin/node" ]; then
    npm install --prefix "$folder" --no-audit --no-fund node@22 >&2
  fi
  export PATH=$folder/node_modules/.bin:$PATH
}
