#!/bin/sh
# Installs Redmine from Debian and Gitea from conda-forge, once, and prints Gitea's bin directory.
# `install.sh gitea` leaves Redmine out.
set -eu
umask 022
cd "$(dirname "$0")"

gitea_version=1.25.5

fail() {
	echo "$*" >&2
	exit 1
}

packages=
if [ "${1:-}" != gitea ]; then
	command -v apt-get >/dev/null || fail "make apps needs Debian, for its package of Redmine."
	packages='redmine redmine-pgsql ruby-webrick'
fi

missing=
for package in $packages; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
if [ -n "$missing" ]; then
	as_root=
	[ "$(id -u)" = 0 ] || as_root=sudo
	echo "Installing$missing." >&2
	# Otherwise the package would make a database in the system's PostgreSQL.
	echo 'redmine redmine/instances/default/dbconfig-install boolean false' | $as_root debconf-set-selections
	$as_root apt-get update -qq >&2
	# shellcheck disable=SC2086
	$as_root env DEBIAN_FRONTEND=noninteractive \
		apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=600 $missing >&2
fi

# Root runs Gitea as another user, who may be unable to enter the checkout.
if [ "$(id -u)" = 0 ]; then
	cache=/var/cache/consentproxy
else
	cache=$(cd ../.. && pwd)/.cache
fi
target=$cache/gitea-$gitea_version

# An installation cannot be moved into place, so a file marks it as whole.
if [ ! -f "$target/.complete" ]; then
	command -v micromamba >/dev/null || fail "Fetching Gitea needs micromamba."
	echo "Installing Gitea $gitea_version into $target." >&2
	rm -rf "$target"
	micromamba create --yes --quiet --always-copy --prefix "$target" \
		--override-channels --channel conda-forge "gitea=$gitea_version" >&2
	touch "$target/.complete"
fi
echo "$target/bin"
