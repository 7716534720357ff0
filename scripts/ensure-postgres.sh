#!/bin/sh
# Installs PostgreSQL's server, client and contrib modules unless they are there already.
set -eu

fail() {
	echo "$*" >&2
	exit 1
}

# installed PROGRAM looks where internal/database/sandbox does.
installed() {
	command -v "$1" >/dev/null && return
	for dir in "${CONSENTPROXY_PG_BIN:-}" /usr/lib/postgresql/*/bin /usr/pgsql-*/bin \
		/opt/homebrew/opt/postgresql*/bin /usr/local/opt/postgresql*/bin \
		/home/linuxbrew/.linuxbrew/opt/postgresql*/bin \
		/Applications/Postgres.app/Contents/Versions/*/bin /usr/local/pgsql/bin; do
		[ -n "$dir" ] && [ -x "$dir/$1" ] && return
	done
	return 1
}

complete() {
	installed initdb && installed postgres && installed psql
}

as_root() {
	echo "+ $*" >&2
	if [ "$(id -u)" = 0 ]; then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	else
		fail "That needs root, and there is no sudo. Install PostgreSQL as root, or set CONSENTPROXY_PG_BIN to the directory that holds initdb and postgres."
	fi
}

if [ -n "${CONSENTPROXY_PG_BIN:-}" ] && ! { [ -x "$CONSENTPROXY_PG_BIN/initdb" ] && [ -x "$CONSENTPROXY_PG_BIN/postgres" ]; }; then
	fail "CONSENTPROXY_PG_BIN is \"$CONSENTPROXY_PG_BIN\", which does not hold both initdb and postgres: correct or unset it."
fi
complete && exit

echo "PostgreSQL was not found. Installing it with the system's package manager." >&2
if command -v apt-get >/dev/null; then
	as_root apt-get update -qq
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq postgresql postgresql-contrib
elif command -v dnf >/dev/null; then
	as_root dnf install -y postgresql-server postgresql-contrib
elif command -v brew >/dev/null; then
	brew install postgresql@18
elif command -v zypper >/dev/null; then
	as_root zypper --non-interactive install postgresql-server postgresql-contrib
elif command -v pacman >/dev/null; then
	as_root pacman -S --needed --noconfirm postgresql
elif command -v apk >/dev/null; then
	as_root apk add postgresql postgresql-contrib
else
	fail "No known package manager is here. Install PostgreSQL 14 or later with its contrib modules, and set CONSENTPROXY_PG_BIN to its bin directory."
fi
complete || fail "PostgreSQL is installed, but not in a usual place. Set CONSENTPROXY_PG_BIN to the directory that holds initdb and postgres."
