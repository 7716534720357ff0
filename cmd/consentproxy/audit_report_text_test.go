package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/dba/report"
)

func loadText(t *testing.T, text string) *config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte("database: postgres://proxy@127.0.0.1/shop\n"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return cfg
}

func TestALargeReportFitsTwoScreensAndItsYAMLLoads(t *testing.T) {
	const causes, shapes = 30, 600
	tables := "tables:\n"
	for i := range causes {
		tables += fmt.Sprintf("  t%d: {subject: id, default: pii, columns: {secret: confidential}}\n", i)
	}
	var stored []store.Group
	for i := range shapes {
		table := fmt.Sprint("t", i%causes)
		for _, reason := range []string{"purpose_forbidden", "masked", "filtered"} {
			stored = append(stored, store.Group{
				DBUser: "app", Purpose: "marketing", Reason: reason, Observed: int64(i + 1), Columns: []string{table + ".secret", "t0.name"},
				Statement: fmt.Sprintf("SELECT %s\"it's\t#: ${x}\" FROM %s, t0 WHERE c%d = $1", strings.Repeat("name, ", 50), table, i),
			})
		}
	}
	found := report.Build(loadText(t, tables+"clients: [{user: app, purpose: marketing}]"), stored, nil)

	var short, full strings.Builder
	reportPrinter{&short, false}.print(found)
	reportPrinter{&full, true}.print(found)
	if lines := strings.Count(short.String(), "\n"); lines > 100 || short.Len() > 8000 {
		t.Errorf("%d lines, %d bytes:\n%s", lines, short.Len(), &short)
	}
	if got := strings.Count(full.String(), "- {like: "); got != shapes-shapes/causes { // t0 gets a `tables` entry
		t.Errorf("--full has %d patterns", got)
	}
	const indent = "                 "
	blocks := regexp.MustCompile("(?m)(?:^"+indent+".*\n)+").FindAllString(full.String(), -1)
	if len(blocks) != 3*causes {
		t.Fatalf("--full has %d blocks of YAML", len(blocks))
	}
	for _, block := range blocks {
		loadText(t, tables+strings.ReplaceAll("\n"+block, "\n"+indent, "\n"))
	}
}
