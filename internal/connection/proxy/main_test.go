package proxy

import (
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

const (
	testdata = "../../../integration/testdata/"
	roles    = `DO $$BEGIN CREATE ROLE app LOGIN PASSWORD 'app'; CREATE ROLE clerk ROLE app; EXCEPTION WHEN duplicate_object THEN END$$;
		DO $$BEGIN EXECUTE format('ALTER DATABASE %I OWNER TO app', current_database()); END$$; ALTER SCHEMA public OWNER TO app;`
)

// world is one of the integration tests' schemas, with the statements that were written for it.
type world struct {
	db         *schematest.Database
	store      *store.Store
	cfg        *config.Config
	env        *analyze.Session
	statements []string
	conn       *pgconn.PgConn
}

func read(t testing.TB, name string) string {
	text, err := os.ReadFile(testdata + name)
	schematest.Must(t, err)
	return string(text)
}

// clinic has every kind of object. The values that analytics may not see hold the word SECRET.
func clinic(t testing.TB) *world {
	return newWorld(t, read(t, "cases/superuser.sql")+"; SET ROLE app;"+read(t, "cases/fixture.sql"), "cases/config.yaml",
		"cases/*.txt", `(?m)^[0-9A-Za-z_|]+: (.*(?:\n  .*)*)`)
}

// shop has every kind of subject key. The values that no consent covers hold the word POISON.
func shop(t testing.TB) *world {
	w := newWorld(t, "CREATE EXTENSION citext; SET ROLE app;"+read(t, "rows/schema.sql"), "rows/policy.yaml",
		"rows/cases/*.txt", `(?m)^(?:!\w+ )?([^#=\s].*(?:\n .*)*)`)
	for line := range strings.Lines(read(t, "rows/consents.txt")) {
		if f := strings.Fields(line); len(f) == 4 && (f[3] == "valid" || f[3] == "expiring") {
			_, err := w.store.Grant(t.Context(), store.Grant{SubjectID: f[0], Purpose: f[1], Scope: catalog.Scope(f[2])})
			schematest.Must(t, err)
		}
	}
	return w
}

func newWorld(t testing.TB, fixture, policy, cases, statement string) *world {
	w := &world{db: schematest.New(t, roles+fixture+"; RESET ROLE")}
	path := filepath.Join(t.TempDir(), "c.yaml")
	err := os.WriteFile(path, []byte(read(t, policy)+"\ndatabase: "+w.db.URL()), 0o600)
	schematest.Must(t, err)
	w.cfg, err = config.Load(path)
	schematest.Must(t, err)
	w.store, err = store.Open(t.Context(), w.db.URL(), slog.New(slog.DiscardHandler))
	schematest.Must(t, err)
	t.Cleanup(w.store.Close)
	schematest.Must(t, w.store.Migrate(t.Context()))
	schematest.Must(t, w.store.GrantFilter(t.Context(), "app"))
	snapshot, err := catalog.Load(t.Context(), w.db.Admin, w.cfg.Classification)
	schematest.Must(t, err)
	w.env = &analyze.Session{Catalog: snapshot, Path: []string{"pg_catalog", "public"}, PathSetting: `"$user", public`, User: "app"}

	files, err := filepath.Glob(testdata + cases)
	schematest.Must(t, err)
	for _, file := range files {
		for _, match := range regexp.MustCompile(statement).FindAllStringSubmatch(read(t, strings.TrimPrefix(file, testdata)), -1) {
			sql, _, _ := strings.Cut(match[1], ` \bind `)
			w.statements = append(w.statements, sql)
		}
	}
	return w
}

func (w *world) newShapes() *shapes {
	return &shapes{analyses: newAnalyses(w.cfg.Limits, newMetrics()), catalog: fixedCatalog{w.env.Catalog}}
}

func (w *world) claim(purpose, subject string) enforce.Claim {
	return enforce.Claim{User: "app", Rule: &enforce.Rule{Allow: w.cfg.Policy.PurposeNames()}, Purpose: purpose, Subject: subject}
}
