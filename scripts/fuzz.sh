#!/bin/sh
# fuzz.sh TIME runs each fuzz target in turn. Go saves a failing input under testdata/fuzz, where it becomes a test.
set -eu
cd "$(dirname "$0")/.."

grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | while IFS=: read -r file declaration; do
	echo "${declaration#func } in $(dirname "$file")"
	go test "$(dirname "$file")" -run '^$' -fuzz "^${declaration#func }\$" -fuzztime "$1" </dev/null
done
