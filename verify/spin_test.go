//go:build verify

package verify

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// search returns the report of an exhaustive search of proxies.pml, with a macro defined.
func search(t *testing.T, macro, optimisation string) string {
	t.Helper()
	model, err := filepath.Abs("proxies.pml")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	var report []byte
	for _, command := range [][]string{
		{"spin", "-D" + macro, "-a", model},
		{"cc", optimisation, "-w", "-DSAFETY", "-DMEMLIM=2048", "-o", "pan", "pan.c"},
		{"./pan", "-m1000000", "-w24"},
	} {
		cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
		cmd.Dir = dir
		if report, err = cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", command[0], err, report)
		}
	}
	return string(report)
}

func TestSpin(t *testing.T) {
	t.Parallel()
	report := search(t, "SOUND", "-O1")
	if !strings.Contains(report, "errors: 0") || strings.Contains(report, "Search not completed") || strings.Contains(report, "too small") {
		t.Fatal(report)
	}
	t.Log(regexp.MustCompile(`\S+ states, stored`).FindString(report))
}

func TestSpinFindsEachFault(t *testing.T) {
	const withdrawal, claim = "servedAfterWithdrawal", "ranUnderAnotherClaim"
	for fault, violates := range map[string]string{
		"RETURNS_BEFORE_COMMIT": withdrawal, "CACHES_CONSENT": withdrawal, "LOOKS_UP_EARLY": withdrawal,
		"DECIDES_AT_PARSE": withdrawal, "BELIEVES_REPREPARE": withdrawal, "OVERTAKES_SET": claim, "FORGETS_ROLLBACK": claim,
		"OMITS_GUARD": claim,
	} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			if report := search(t, fault, "-O0"); !regexp.MustCompile(`assertion violated.*` + violates).MatchString(report) {
				t.Error(report)
			}
		})
	}
}
