#!/bin/sh
# ensure-package.sh PACKAGE PROGRAM installs a package unless it, or PROGRAM, is on this machine.
set -eu

if command -v "$1" >/dev/null || command -v "$2" >/dev/null; then
	exit
fi
echo "Installing $1." >&2
if command -v apt-get >/dev/null; then
	as_root=
	[ "$(id -u)" = 0 ] || as_root=sudo
	$as_root apt-get update -qq >&2
	$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$1" >&2
elif command -v brew >/dev/null; then
	brew install "$1" >&2
else
	echo "Install $1 with the system's package manager." >&2
	exit 1
fi
