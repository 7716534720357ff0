package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCompareCountsWhatIsNotListed(t *testing.T) {
	var (
		allowed   = answer{"A", "TABLE ONLY base", "ok", "[1]"}
		otherRows = answer{"A", "TABLE ONLY base", "ok", "[2]"}
		forbidden = answer{"A", "TABLE ONLY base", "purpose_forbidden", ""}
		opaque    = answer{"A", "TABLE ONLY base", "unanalyzable", ""}
		next      = answer{"A", "SELECT 1", "ok", "[1]"}
		elsewhere = answer{"B", "SELECT 1", "ok", "[1]"}
		listed    = []difference{{Statement: "ONLY", Baseline: "purpose_forbidden", Now: "ok", Reason: "fixed", AtMost: 1}}
	)
	for _, test := range []struct {
		name          string
		baseline, now []answer
		want          int
	}{
		{"tests interleave", []answer{allowed, elsewhere}, []answer{elsewhere, allowed}, 0},
		{"other rows", []answer{allowed}, []answer{otherRows}, 1},
		{"another reason", []answer{forbidden}, []answer{opaque}, 1},
		{"listed", []answer{forbidden}, []answer{allowed}, 0},
		{"listed the other way round", []answer{allowed}, []answer{forbidden}, 1},
		{"more often than listed", []answer{forbidden, forbidden}, []answer{allowed, allowed}, 1},
		{"the new build stops early", []answer{allowed, next}, []answer{allowed}, 1},
		{"the baseline stops early", []answer{allowed}, []answer{allowed, next}, 1},
		{"the baseline stops at a listed one", []answer{forbidden}, []answer{allowed, next, elsewhere}, 1},
		{"the baseline stops after a listed one", []answer{forbidden, next}, []answer{allowed, next, next}, 1},
	} {
		var out strings.Builder
		if got := compare(&out, test.baseline, test.now, listed); got != test.want {
			t.Errorf("%s: got %d, want %d\n%s", test.name, got, test.want, &out)
		}
	}
}

func TestAListedDifferenceNeedsAReason(t *testing.T) {
	if _, err := readDifferences(filepath.Join("../..", differencesPath)); err != nil {
		t.Error(err)
	}
	path := filepath.Join(t.TempDir(), "differences.yaml")
	for entry, valid := range map[string]bool{
		"- {statement: ONLY, baseline: 42501, now: ok, at_most: 1, reason: fixed}": true,
		"- {statement: ONLY, baseline: 42501, now: ok, at_most: 1}":                false,
	} {
		if err := os.WriteFile(path, []byte(entry), 0o644); err != nil {
			t.Fatal(err)
		}
		if _, err := readDifferences(path); (err == nil) != valid {
			t.Errorf("%s: got error %v", entry, err)
		}
	}
}
