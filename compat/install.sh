#!/bin/sh
# Installs the clients that are missing. Go fetches its own modules.
set -eu
cd "$(dirname "$0")"

missing=
need() {
	package=$1
	shift
	"$@" >/dev/null 2>&1 || missing="$missing $package"
}

need default-jdk-headless command -v javac
need libpostgresql-jdbc-java test -f /usr/share/java/postgresql.jar
need npm command -v npm
need pgbouncer test -x /usr/sbin/pgbouncer
# Debian's modules are for Debian's interpreter, which may not be the first on PATH.
for module in asyncpg django pexpect psycopg psycopg2 sqlalchemy; do
	need "python3-$module" test -d "/usr/lib/python3/dist-packages/$module"
done

if [ -n "$missing" ]; then
	if ! command -v apt-get >/dev/null; then
		echo "make compat needs Debian, for these packages:$missing" >&2
		exit 1
	fi
	as_root=
	[ "$(id -u)" = 0 ] || as_root=sudo
	echo "Installing$missing." >&2
	$as_root apt-get update -qq
	# shellcheck disable=SC2086
	$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
fi

cd testdata/node
npm ls >/dev/null 2>&1 || npm ci --ignore-scripts --no-audit --no-fund
