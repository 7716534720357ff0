#!/bin/sh
# dist.sh VERSION DIRECTORY [BUILD FLAGS] builds the release archive for this platform, and prints its path.
set -eu
cd "$(dirname "$0")/.."

version=$1
out=$2
shift 2
name=consentproxy-$(printf %s "$version" | tr / -)-$(go env GOOS)-$(go env GOARCH)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

mkdir -p "$stage/$name" "$out"
go build "$@" -ldflags "-s -X main.version=$version" -o "$stage/$name/consentproxy" ./cmd/consentproxy
echo "$version" >"$stage/$name/VERSION"
cp -R release/consentproxy.service release/consentproxy.example.yaml README.md docs "$stage/$name"
chmod -R a+rX "$stage/$name"
tar -czf "$out/$name.tar.gz" -C "$stage" "$name"
echo "$out/$name.tar.gz"
