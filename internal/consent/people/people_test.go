package people

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

const (
	fixture = `
		CREATE EXTENSION citext;
		CREATE TABLE users (id bigint PRIMARY KEY, email citext, is_bot boolean, opt_in boolean);
		CREATE TABLE logins (user_id bigint, login varchar(40));
		INSERT INTO users SELECT n, 'User' || n || '@example.com', n = 3 FROM generate_series(1, 5000) n;
		INSERT INTO logins SELECT id, 'login' || id FROM users;
		INSERT INTO logins VALUES (1, '2'), (1, 'user:4'), (1, ' '), (3, 'bot');
		CREATE TABLE given AS SELECT upper(email) AS name FROM users;
		CREATE SCHEMA consent;
		CREATE TABLE consent.withdrawals (subject_id text COLLATE "C", purpose text, lifted boolean, PRIMARY KEY (subject_id, purpose));
		INSERT INTO consent.withdrawals SELECT 'user:' || id, 'marketing', false FROM users;
		ANALYZE`
	policy = `
database: postgres://127.0.0.1/unused
people: {user: {id: users.id, aliases: [users.email, logins.login]}}
purposes: {marketing: {consent_from: {table: users, where: opt_in}}}
tables:
  users: {not_personal: is_bot}
  logins: {subject: {via: user_id, references: users.id}}
`
)

func TestDirectory(t *testing.T) {
	db, ctx := schematest.New(t, fixture), t.Context()
	path := filepath.Join(t.TempDir(), "c.yaml")
	schematest.Must(t, os.WriteFile(path, []byte(policy), 0o600))
	cfg, err := config.Load(path)
	schematest.Must(t, err)
	snapshot, err := catalog.Load(ctx, db.Admin, cfg.Classification)
	schematest.Must(t, err)
	d := Of(snapshot)

	// An alias that looks like a subject id cannot take that person's place.
	for name, want := range map[string]string{
		"user:1": "user:1", " user1@EXAMPLE.com ": "user:1", "LOGIN1": "user:1", "2": "user:1 user:2", "user:4": "user:4",
		"3": "", "bot": "", " ": "", "01": "", "99999999999999999999": "", "' OR true --": "",
	} {
		found, err := d.Find(ctx, db.Admin, name)
		if got := strings.Join(found, " "); err != nil || got != want {
			t.Errorf("%q fits %q (%v), want %q", name, got, err, want)
		}
	}
	names, err := d.Names(ctx, db.Admin, "user:2")
	schematest.Must(t, err)
	if diff := cmp.Diff([]Name{{"2", false, true}, {"User2@example.com", true, false}, {"login2", true, false}}, names); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}

	wantPlanWithout := func(node, query string, err error) {
		t.Helper()
		schematest.Must(t, err)
		lines, err := Collect(ctx, db.Admin, pgx.RowTo[string], "EXPLAIN "+query)
		if plan := strings.Join(lines, "\n"); err != nil || strings.Contains(plan, node) {
			t.Errorf("%v, or a %s in:\n%s", err, node, plan)
		}
	}
	many, err := d.FitsSQL("SELECT name FROM given")
	wantPlanWithout("Join Filter: (lower", many, err)
	byID, err := d.FitsSQL("SELECT 'user:7'")
	wantPlanWithout("Seq Scan", byID, err)

	db.Exec("CREATE INDEX ON users (lower(btrim(email))); CREATE INDEX ON logins (lower(btrim(login))); CREATE INDEX ON logins (user_id); ANALYZE")
	byAlias, err := d.FitsSQL("SELECT 'login7'")
	wantPlanWithout("Seq Scan", byAlias, err)
	theirs, err := d.NamesSQL("SELECT 'user:7'")
	wantPlanWithout("Seq Scan", theirs, err)
	source, err := d.Source("marketing")
	wantPlanWithout("Seq Scan", "SELECT "+source.AnswerSQL("'user:7'::text"), err)
}
