package main

import (
	"context"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestSeenShapeNeedsNoAllocationAndNoParser(t *testing.T) {
	s := &stage{options: options{binary: filepath.Join(t.TempDir(), "consentproxy"), rounds: 1, rows: 4 * keys}}
	if out, err := exec.Command("go", "build", "-o", s.binary, "../cmd/consentproxy").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	defer s.close()
	if err := s.open(context.Background()); err != nil {
		t.Fatal(err)
	}
	for user, purpose := range map[string]string{"app": "analytics", "mailer": "marketing"} {
		for _, protocol := range protocols {
			got, err := s.seenShape(t.Context(), user, purpose, protocol)
			if err != nil || got.cgoCalls > 0 || got.allocations > 0.5 && !raceDetector {
				t.Errorf("%s, %s: %.2f allocations and %.2f cgo calls for each statement, error %v", purpose, protocol, got.allocations, got.cgoCalls, err)
			}
		}
	}
}

// raceDetector makes pools drop what they are given.
var raceDetector bool
