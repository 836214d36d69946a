# shellcheck shell=bash
# A throwaway PostgreSQL on a free loopback port. Source this file, then:
#
#   trap postgres_stop EXIT
#   postgres_start    # sets POSTGRES_URL, POSTGRES_PORT, POSTGRES_BIN and POSTGRES_DIR
#
# It works as root, for whom the server runs as `nobody`, and as a plain user.

# shellcheck source=scripts/lib/apt.sh
source "$(dirname "${BASH_SOURCE[0]}")/apt.sh"

postgres_start() {
  POSTGRES_BIN=$(postgres_find) || { apt_install postgresql && POSTGRES_BIN=$(postgres_find); } || {
    echo "PostgreSQL's server programs (initdb, pg_ctl) are missing: install them and put them on PATH" >&2
    return 1
  }

  local password attempt
  password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
  if [ "$(id -u)" = 0 ]; then
    # Root's own TMPDIR may be closed to other users.
    POSTGRES_DIR=$(mktemp -d /tmp/strop-postgres.XXXXXX)
  else
    POSTGRES_DIR=$(mktemp -d "${TMPDIR:-/tmp}/strop-postgres.XXXXXX")
  fi
  echo "$password" >"$POSTGRES_DIR/password"
  if [ "$(id -u)" = 0 ]; then chown -R nobody "$POSTGRES_DIR"; fi

  postgres_run initdb --pgdata data --username strop --pwfile password --auth scram-sha-256 \
    --encoding UTF8 --no-locale --no-sync >"$POSTGRES_DIR/initdb.log" 2>&1 || {
    cat "$POSTGRES_DIR/initdb.log" >&2
    return 1
  }
  cat >>"$POSTGRES_DIR/data/postgresql.conf" <<END
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
max_connections = 500
fsync = ${POSTGRES_FSYNC:-off}
END

  # Binding is the only sure test of a port. These lie below the range of outgoing connections.
  for attempt in 1 2 3 4 5 6 7 8 9 10; do
    POSTGRES_PORT=$((20000 + RANDOM % 10000))
    if postgres_run pg_ctl start --pgdata data --wait --silent --log server.log \
      --options "-p $POSTGRES_PORT" 2>/dev/null; then
      export POSTGRES_URL="postgres://strop:$password@127.0.0.1:$POSTGRES_PORT/postgres"
      return
    fi
  done
  echo "PostgreSQL did not start in $attempt attempts:" >&2
  tail "$POSTGRES_DIR/server.log" >&2
  return 1
}

postgres_stop() {
  [ -n "${POSTGRES_DIR:-}" ] || return 0
  if [ -e "$POSTGRES_DIR/data/postmaster.pid" ]; then
    postgres_run pg_ctl stop --pgdata data --mode immediate --wait --silent || true
  fi
  rm -rf "$POSTGRES_DIR"
  POSTGRES_DIR=
}

# Runs one of PostgreSQL's programs in its folder. They refuse to run as root.
postgres_run() {
  local program=$POSTGRES_BIN/$1
  shift
  if [ "$(id -u)" = 0 ]; then
    (cd "$POSTGRES_DIR" && setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups "$program" "$@")
  else
    (cd "$POSTGRES_DIR" && "$program" "$@")
  fi
}

# Prints the folder of the server programs. Debian keeps them off PATH.
postgres_find() {
  local initdb
  initdb=$(command -v initdb || printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
  [ -x "$initdb" ] && dirname "$(readlink -f "$initdb")"
}
