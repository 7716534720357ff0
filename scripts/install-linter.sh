#!/bin/sh
# install-linter.sh VERSION DIRECTORY puts golangci-lint into DIRECTORY/bin. Building it takes minutes, so
# conda-forge's build is tried first.
set -eu

echo "Installing golangci-lint $1 into $2." >&2
rm -rf "$2"
if command -v micromamba >/dev/null &&
	micromamba create --yes --quiet --prefix "$2" --override-channels --channel conda-forge "golangci-lint=$1"; then
	exit
fi
GOBIN=$2/bin go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$1"
