package store

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// client connects as a new role that has what GrantFilter gives. Its notices are appended to heard.
func (f *fixture) client(s *Store, heard *strings.Builder) *pgx.Conn {
	f.t.Helper()
	role := f.name + "_client"
	f.exec(fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'", role, password))
	must(f.t, s.GrantFilter(f.t.Context(), role))
	config, err := pgx.ParseConfig(server.URL(role, password, f.name))
	must(f.t, err)
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { fmt.Fprintln(heard, n.Message, n.Detail, n.Where) }
	conn, err := pgx.ConnectConfig(f.t.Context(), config)
	must(f.t, err)
	f.t.Cleanup(func() { conn.Close(f.t.Context()) })
	return conn
}

// pseudonym computes what consent.pseudonym should return.
func (f *fixture) pseudonym(value, purpose string) string {
	f.t.Helper()
	var key []byte
	must(f.t, f.admin.QueryRow(f.t.Context(), "SELECT inner_pad FROM consent.pseudonym_key").Scan(&key))
	for i := range key {
		key[i] ^= 0x36
	}
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(purpose + "\x00" + value))
	return hex.EncodeToString(mac.Sum(nil)[:8])
}

func selectOne[T any](t *testing.T, conn *pgx.Conn, sql string, args ...any) T {
	t.Helper()
	var value T
	must(t, conn.QueryRow(t.Context(), sql, args...).Scan(&value))
	return value
}

func execute(t *testing.T, conn *pgx.Conn, sql string) {
	t.Helper()
	_, err := conn.Exec(t.Context(), sql)
	must(t, err)
}

func TestPseudonymIsHMAC(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	client := f.client(s, new(strings.Builder))
	execute(t, client, "SET standard_conforming_strings = off")
	for _, c := range [][2]string{
		{"ann@example.com", "analytics"}, {"ann@example.com", "marketing"}, {"bc", "a"}, {"c", "ab"}, {"", ""},
		{`zoë \x00 中`, "études"}, {strings.Repeat("long", 5000), "analytics"},
	} {
		equal(t, selectOne[string](t, client, "SELECT consent.pseudonym($1, $2)", c[0], c[1]), f.pseudonym(c[0], c[1]))
	}
	equal(t, selectOne[bool](t, client, "SELECT consent.pseudonym(NULL, 'analytics') IS NULL"), true)

	execute(t, client, "SET client_encoding = LATIN1")
	equal(t, selectOne[string](t, client, "SELECT consent.pseudonym('zo\xeb', '\xe9tudes')"), f.pseudonym("zoë", "études"))

	other, _ := migrated(t)
	if other.pseudonym("ann", "analytics") == f.pseudonym("ann", "analytics") {
		t.Error("two stores have one key")
	}

	f.exec("DELETE FROM consent.pseudonym_key")
	wantError(t, f.try("SELECT consent.pseudonym('ann', 'analytics')"), "key of the pseudonyms is missing")
}

func TestPseudonymOfBytesThatAreNotUTF8(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "SQL_ASCII LOCALE 'C'")
	f.migrate()
	equal(t, f.lines(`SELECT consent.pseudonym(E'zo\xeb', 'analytics')`), []string{f.pseudonym("zo\xeb", "analytics")})
}

func TestPlansShowNeitherKeyNorArguments(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	f.exec(`CREATE TABLE people AS SELECT 'canary' AS name, '{"a": 1, "b": ["canary"]}'::json AS doc; GRANT SELECT ON people TO PUBLIC`)
	for _, setting := range []string{
		"session_preload_libraries = auto_explain", "auto_explain.log_min_duration = 0", "auto_explain.log_nested_statements = on",
		"auto_explain.log_verbose = on", "debug_print_plan = on", "client_min_messages = log",
	} {
		f.exec("ALTER DATABASE " + f.name + " SET " + setting)
	}
	var heard strings.Builder
	client := f.client(s, &heard)
	execute(t, client, `SELECT consent.pseudonym(name, 'analytics'), consent.can_merge_json(doc, '{"a": 2}', '{"rest": true, "keys": {"b": false}}') FROM people`)
	if plans := heard.String(); !strings.Contains(plans, "Seq Scan on public.people") || strings.Contains(plans, "canary") ||
		strings.Contains(plans, "pseudonym_key") || strings.Contains(plans, "jsonb_each") {
		t.Errorf("want the plan of the statement, and none from inside its functions:\n%s", plans)
	}
	_, err := client.Exec(t.Context(), "TABLE consent.pseudonym_key")
	wantError(t, err, "permission denied")
}
