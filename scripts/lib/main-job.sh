# shellcheck shell=bash
# Runs an installed strop as a new user would: in an empty home folder, with no other variable.

started=()

fail() {
  echo "$*" >&2
  exit 1
}

# expect WHAT WORDS TEXT
expect() {
  [[ $3 == *"$2"* ]] || fail "$1 lacks '$2': ${3:0:500}"
}

# main_job BINARY HOME [OPTION OF SERVE…]
main_job() {
  start_service "$@"
  start inlet.log "$1" inlet --ticket app.ticket --from 0 --via web --allow web
  fetch_through_inlet

  local page
  page=$(fetch "$server_url/")
  [[ $page =~ src=\"(/assets/[^\"]+\.js)\" ]] || fail "the server has no console: ${page:0:500}"
  expect "the console's script" /api/v1/ "$(fetch "$server_url${BASH_REMATCH[1]}")"

  (at_home "$1" doctor --ticket app.ticket --via web)
  (at_home "$1" demo --check)
  stop_all
}

# Starts a server, and an outlet at the relay `web` to that server's own HTTP port. Writes app.ticket.
start_service() {
  local strop=$1
  job_home=$2
  mkdir "$job_home"
  start server.log "$strop" serve --data-dir data --listen 0 --http 0 "${@:3}"
  wait_for server.log 'is running' >/dev/null
  server_url=$(<"$job_home/data/server.url")
  (at_home "$strop" ticket create --data-dir data --attribute web --relay web) >"$job_home/web.ticket"
  (at_home "$strop" ticket create --data-dir data --attribute app) >"$job_home/app.ticket"
  start outlet.log "$strop" outlet --ticket web.ticket --to "${server_url#http://}" --relay web --allow app
  wait_for outlet.log 'is connected' >/dev/null
}

fetch_through_inlet() {
  local line
  line=$(wait_for inlet.log 'listening on')
  expect "the answer through the portal" '"openapi"' "$(fetch "http://${line##* }/api/v1/openapi.json")"
  echo "Fetched a page through the portal at ${line##* }."
}

fetch() {
  curl --silent --show-error --fail --noproxy '*' --max-time 60 "$1"
}

# It replaces the shell, so call it in a subshell.
at_home() {
  cd "$job_home" && exec env -i HOME="$job_home" "$@"
}

# start LOG COMMAND…
start() {
  : >"$job_home/$1"
  at_home "${@:2}" >>"$job_home/$1" 2>&1 &
  started=("$!" "${started[@]}")
}

# Prints the first line with these words in the log of the process that was started last.
wait_for() {
  local deadline=$((SECONDS + 60))
  until grep -m 1 "$2" "$job_home/$1"; do
    if ((SECONDS > deadline)) || ! kill -0 "${started[0]}" 2>/dev/null; then
      fail "no '$2' in $1: $(<"$job_home/$1")"
    fi
    sleep 0.1
  done
}

# The server goes last, so that it has no node to wait for.
stop_all() {
  local id
  for id in "${started[@]}"; do
    kill "$id" 2>/dev/null || true
    wait "$id" || true
  done
  started=()
}
