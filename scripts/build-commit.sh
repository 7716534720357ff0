#!/bin/sh
# build-commit.sh COMMIT builds the binary of a commit, once, and prints its path.
set -eu
cd "$(dirname "$0")/.."

if ! commit=$(git rev-parse --quiet --verify --short=12 "$1^{commit}"); then
	echo "This clone has no commit $1. If it is shallow, run git fetch --unshallow." >&2
	exit 1
fi
binary=$PWD/.cache/consentproxy-$commit

if [ ! -x "$binary" ]; then
	echo "Building $commit." >&2
	source=$(mktemp -d)
	trap 'rm -rf "$source"' EXIT
	git archive "$commit" | tar -x -C "$source"
	go build -C "$source" -ldflags "-X main.version=$commit" -o consentproxy ./cmd/consentproxy
	mkdir -p .cache
	mv "$source/consentproxy" "$binary"
fi
echo "$binary"
