package main

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestChangesAreLaidOverTheProposal(t *testing.T) {
	got, err := mergeYAML(
		[]byte("mode: observe\ntables: {t: {subject: {via: id, referenced_by: u.t}, columns: {a: pii, b: pii}}}"),
		[]byte("mode: enforce\ntables: {t: {subject: {via: u, references: u.id}, columns: {b: phi, c: pci}}}"))
	check(t, err)
	want := "mode: enforce\ntables: {t: {subject: {via: u, references: u.id}, columns: {a: pii, b: phi, c: pci}}}\n"
	if diff := cmp.Diff(want, string(got)); diff != "" {
		t.Error(diff)
	}
}
