package scan

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

// propose scans a new database. It returns the printed configuration, and what that says once it has been
// loaded and held against the database.
func propose(t *testing.T, setUp string, options Options) (string, *catalog.Classification) {
	t.Helper()
	db := schematest.New(t, setUp)
	target, err := ParseTarget(schematest.Server().SuperuserURL(db.Name))
	schematest.Must(t, err)
	conn, err := target.Connect(t.Context())
	schematest.Must(t, err)
	defer conn.Close(t.Context())
	proposal, err := Run(t.Context(), conn, options)
	schematest.Must(t, err)
	text, path := proposal.Configuration(target), filepath.Join(t.TempDir(), "consentproxy.yaml")
	schematest.Must(t, os.WriteFile(path, []byte(text), 0o600))
	cfg, err := config.Load(path)
	if err == nil {
		_, err = catalog.Load(t.Context(), db.Admin, cfg.Classification)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return text, cfg.Classification
}

// classes returns the protected columns, as table.column without quotes.
func classes(proposed *catalog.Classification) map[string]catalog.Class {
	found := map[string]catalog.Class{}
	for _, table := range proposed.Tables {
		for _, column := range table.Columns {
			if column.Class.Protected() {
				found[table.Name.Name+"."+column.Name] = column.Class
			}
		}
	}
	return found
}

// labelled reads a schema in the format of testdata/README.md.
func labelled(t *testing.T, path string) (setUp string, labels map[string]catalog.Class) {
	t.Helper()
	text, err := os.ReadFile(path)
	schematest.Must(t, err)
	labels = map[string]catalog.Class{}
	for _, block := range strings.Split("\n"+string(text), "\n= ")[1:] {
		lines := strings.Split(strings.TrimSpace(block), "\n")
		var columns, values []string
		for _, line := range lines[1:] {
			fields := append(strings.Split(line, " | "), "NULL")
			columns, values = append(columns, fields[0]+" "+fields[1]), append(values, "("+fields[3]+")::"+strings.Fields(fields[1])[0])
			labels[stored(lines[0])+"."+stored(fields[0])] = catalog.Class(strings.Trim(fields[2], "-"))
		}
		setUp += fmt.Sprintf("CREATE TABLE %s (%s); INSERT INTO %[1]s SELECT %[3]s FROM generate_series(1, 20) i;",
			lines[0], strings.Join(columns, ", "), strings.Join(values, ", "))
	}
	return setUp, labels
}

// stored returns a name as PostgreSQL keeps it.
func stored(name string) string {
	if strings.HasPrefix(name, `"`) {
		return strings.Trim(name, `"`)
	}
	return strings.ToLower(name)
}

// score counts columns. One counts as found if it is given any protected class.
type score struct{ personal, proposed, found int }

func (c score) check(t *testing.T, leastRecall, leastPrecision float64) {
	t.Helper()
	recall, precision := float64(c.found)/float64(c.personal), float64(c.found)/float64(c.proposed)
	t.Logf("%+v: recall %.3f, precision %.3f", c, recall, precision)
	if recall < leastRecall || precision < leastPrecision {
		t.Errorf("want a recall of %.2f and a precision of %.2f", leastRecall, leastPrecision)
	}
}

// Each schema that the rules were tuned on must reach the aim, and the others must together. Their
// mistakes are not printed, so that nobody tunes on them by accident.
func TestAccuracy(t *testing.T) {
	const aimedRecall, aimedPrecision = 0.95, 0.85
	paths, err := filepath.Glob("testdata/*.txt")
	schematest.Must(t, err)
	var unseen score
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			setUp, labels := labelled(t, path)
			_, proposed := propose(t, setUp, Options{Rows: 100})
			found, heldOut := classes(proposed), strings.Contains(path, "held_out")
			own := score{proposed: len(found)}
			for name, want := range labels {
				if want != "" {
					own.personal++
				}
				if got := found[name]; got != "" && want != "" {
					own.found++
				} else if got != want && !heldOut {
					t.Logf("%s: proposed %q, labelled %q", name, got, want)
				}
			}
			if !heldOut {
				own.check(t, aimedRecall, aimedPrecision)
				return
			}
			own.check(t, 0, 0)
			unseen = score{unseen.personal + own.personal, unseen.proposed + own.proposed, unseen.found + own.found}
		})
	}
	unseen.check(t, aimedRecall, aimedPrecision)
}
