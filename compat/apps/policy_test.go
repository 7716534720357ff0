package main

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestChangesAreLaidOverTheProposal(t *testing.T) {
	got, err := mergeYAML(
		[]byte("mode: observe\ntables: {t: {subject: {via: u, references: u.id}, columns: {a: pii, b: pii}}}"),
		[]byte("mode: enforce\ntables: {t: {columns: {b: phi, c: pci}}}"))
	check(t, err)
	want := "mode: enforce\ntables: {t: {subject: {via: u, references: u.id}, columns: {a: pii, b: phi, c: pci}}}\n"
	if diff := cmp.Diff(want, string(got)); diff != "" {
		t.Error(diff)
	}
}

func TestChangesAreCountedHoweverTheyAreLaidOut(t *testing.T) {
	const policy = `{clients: [{user: app, purpose: marketing, statements: [{tables: [a], purpose: security}, {tables: [b], purpose: security}]}],
		tables: {u: {columns: {%s}}}}`
	columns := "a: pii, b: pii, c: pii, d: pii, e: pii, f: pii, g: pii, h: pii, i: pii, j: pii, k: pii, l: pii, m: pii"
	if lines, err := countChanges(fmt.Appendf(nil, policy, columns)); lines != 15 || err != nil {
		t.Errorf("got %d lines and %v, want 15", lines, err)
	}
	for _, text := range []string{fmt.Sprintf(policy, columns+", n: pii"), "purposes: {marketing: {needs_consent: false}}", "tables: {t: {subject: id}}"} {
		if _, err := countChanges([]byte(text)); err == nil {
			t.Errorf("accepted %s", text)
		}
	}
}
