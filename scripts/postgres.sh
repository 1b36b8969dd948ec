# shellcheck shell=bash
# A throwaway PostgreSQL on loopback, removed when the calling script ends.

find_postgres() {
  local candidate
  for candidate in /usr/lib/postgresql/*/bin /usr/pgsql-*/bin /opt/homebrew/opt/postgresql*/bin \
    "$(dirname "$(command -v initdb || echo none)")"; do
    if [ -x "$candidate/initdb" ] && [ -x "$candidate/pg_ctl" ]; then
      POSTGRES_BIN=$candidate
      return
    fi
  done
  return 1
}

# PostgreSQL refuses to run as root.
as_postgres_owner() {
  if [ "$(id -u)" -eq 0 ]; then (cd / && runuser -u nobody -- "$@"); else "$@"; fi
}

stop_postgres() {
  as_postgres_owner "$POSTGRES_BIN/pg_ctl" stop --silent --mode=immediate -D "$POSTGRES_DIR/data" || true
  rm -rf "$POSTGRES_DIR"
}

# Sets ROWGATE_TEST_POSTGRES, unless it names a server already. The arguments are the server's.
start_postgres() {
  find_postgres || install_package postgresql postgresql-server postgresql
  find_postgres || fail "PostgreSQL's initdb and pg_ctl cannot be found"
  export ROWGATE_POSTGRES_BIN=$POSTGRES_BIN
  [ -z "${ROWGATE_TEST_POSTGRES:-}" ] || return 0

  say "Starting a throwaway PostgreSQL"
  POSTGRES_DIR=$(mktemp -d /tmp/rowgate-postgres.XXXXXX)
  trap stop_postgres EXIT
  local password port
  password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
  echo "$password" >"$POSTGRES_DIR/password"
  if [ "$(id -u)" -eq 0 ]; then chown -R nobody "$POSTGRES_DIR"; fi
  as_postgres_owner "$POSTGRES_BIN/initdb" -D "$POSTGRES_DIR/data" --username=rowgate --auth=password \
    --pwfile="$POSTGRES_DIR/password" --encoding=UTF8 --no-locale --no-sync >/dev/null

  # PostgreSQL cannot pick a free port itself, so a taken one is tried again with another.
  for _ in 1 2 3 4 5; do
    port=$((20000 + RANDOM % 10000))
    if as_postgres_owner "$POSTGRES_BIN/pg_ctl" start --silent --wait -D "$POSTGRES_DIR/data" \
      --log "$POSTGRES_DIR/log" \
      -o "-h 127.0.0.1 -p $port -k $POSTGRES_DIR -c max_connections=500 $*"; then
      export ROWGATE_TEST_POSTGRES=postgres://rowgate:$password@127.0.0.1:$port/postgres
      return
    fi
  done
  cat "$POSTGRES_DIR/log" >&2
  fail "PostgreSQL did not start"
}
