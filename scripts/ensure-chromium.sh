#!/bin/sh
# Installs Chromium, which the tests of the web pages drive, unless it is there already.
set -eu

fail() {
	echo "$*" >&2
	exit 1
}

# installed looks where integration/admin_browser_test.go does.
installed() {
	for name in chromium chromium-browser google-chrome google-chrome-stable \
		/Applications/Chromium.app/Contents/MacOS/Chromium \
		"/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"; do
		command -v "$name" >/dev/null && return
	done
	return 1
}

as_root() {
	echo "+ $*" >&2
	if [ "$(id -u)" = 0 ]; then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	else
		fail "That needs root, and there is no sudo. Install Chromium as root, or set CONSENTPROXY_CHROMIUM to its program."
	fi
}

if [ -n "${CONSENTPROXY_CHROMIUM:-}" ]; then
	command -v "$CONSENTPROXY_CHROMIUM" >/dev/null && exit
	fail "CONSENTPROXY_CHROMIUM is \"$CONSENTPROXY_CHROMIUM\", which is not a program: correct or unset it."
fi
installed && exit

echo "Chromium was not found. Installing it with the system's package manager." >&2
if command -v apt-get >/dev/null; then
	as_root apt-get update -qq
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium fonts-liberation
elif command -v dnf >/dev/null; then
	as_root dnf install -y chromium
elif command -v brew >/dev/null; then
	brew install --cask google-chrome
elif command -v zypper >/dev/null; then
	as_root zypper --non-interactive install chromium
elif command -v pacman >/dev/null; then
	as_root pacman -S --needed --noconfirm chromium
elif command -v apk >/dev/null; then
	as_root apk add chromium
else
	fail "No known package manager is here. Install Chromium or Chrome, and set CONSENTPROXY_CHROMIUM to its program."
fi
installed || fail "Chromium is installed, but not on PATH. Set CONSENTPROXY_CHROMIUM to its program."
