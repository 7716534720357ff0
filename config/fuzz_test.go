package config

import (
	"os"
	"strings"
	"testing"
)

func FuzzFile(f *testing.F) {
	const secret = "hunter2-7c1f09e2aa31"
	f.Setenv("TEST_PASSWORD", secret)
	f.Setenv("TEST_TOKEN", secret)
	full, err := os.ReadFile("testdata/full.yaml")
	if err != nil {
		f.Fatal(err)
	}
	people, err := os.ReadFile("testdata/people.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(full)
	f.Add(people)
	f.Add([]byte("\xff\xfet\x00a\x00:\x00 \x00[\x00"))
	f.Add([]byte("x-a: &a {id: public}\rdatabase: postgres://h/d\rtables: {'\"T\"': {subject: id, columns: {<<: *a, n\xe4me: pii}}}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := &reader{path: "c.yaml"}
		cfg := r.read(data)
		for _, p := range r.problems {
			if p.message == "" || p.line < 0 || p.line > len(data)+1 {
				t.Errorf("a problem at line %d: %q", p.line, p.message)
			}
		}
		if len(r.problems) > 0 {
			return
		}
		if _, err := version(cfg); err != nil || strings.TrimSpace(cfg.Database) == "" {
			t.Errorf("accepted without a database or a version: %v", err)
		}
	})
}
