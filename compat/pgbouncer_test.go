package compat

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"
)

// pgBouncer pools in transaction mode over one server connection, so that every client inherits what the last one left.
func pgBouncer(t *testing.T, upstream endpoint) endpoint {
	t.Helper()
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	free := probe.Addr().(*net.TCPAddr)
	check(t, probe.Close())

	host, port, err := net.SplitHostPort(upstream.addr)
	check(t, err)
	config := fmt.Sprintf(`[databases]
%s = host=%s port=%s user=visitor password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 1
`, upstream.database, host, port, password, free.Port)
	if os.Geteuid() == 0 {
		config += "user = nobody\n"
	}
	path := filepath.Join(t.TempDir(), "pgbouncer.ini")
	check(t, os.WriteFile(path, []byte(config), 0o600))
	awaitLog(t, daemon(t, "/usr/sbin/pgbouncer", path), "process up")
	return endpoint{free.String(), upstream.database}
}

func TestPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	shop := newShop(t)
	pooler := pgBouncer(t, shop.endpoint)
	ctx := t.Context()
	// Named statements do not survive transaction pooling.
	url := pooler.url("visitor") + "&default_query_exec_mode=exec"
	first, second := connect(t, url), connect(t, url)
	const backend = "SELECT pg_backend_pid()::text"
	wantEqual(t, "the shared backend", column(t, first, backend), column(t, second, backend))

	for _, end := range []string{"COMMIT", "ROLLBACK"} {
		_, err := first.Exec(ctx, "BEGIN; SET LOCAL consent.purpose = 'marketing'")
		check(t, err)
		wantEqual(t, "filtered rows", column(t, first, selectEmails), consenting)
		_, err = first.Exec(ctx, end)
		check(t, err)
		_, err = second.Exec(ctx, selectEmails)
		wantDenial(t, err, "purpose_missing")
	}

	check(t, pgx.BeginFunc(ctx, second, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SELECT set_config('consent.purpose', $1, true), set_config('consent.subject', $2, true)", "marketing", consenting[1])
		wantEqual(t, "the subject's rows", column(t, second, selectEmails), consenting[1:])
		return err
	}))

	// Clients with two purposes take turns. Division by zero fails the run if one sees the other's rows.
	var scripts []string
	for purpose, rows := range map[string]int{"marketing": 2, "analytics": 4} {
		path := filepath.Join(t.TempDir(), purpose)
		check(t, os.WriteFile(path, fmt.Appendf(nil,
			"BEGIN;\nSET LOCAL consent.purpose = '%s';\nSELECT 1 / (count(email) = %d)::int FROM customers;\nCOMMIT;\n", purpose, rows), 0o600))
		scripts = append(scripts, "--file="+path)
	}
	for _, mode := range []string{"simple", "extended"} {
		report := pooler.tool(t, "visitor", "pgbench", append(scripts, "--no-vacuum", "--client=4", "--transactions=50", "--protocol="+mode)...).ok(t)
		wantContains(t, report, "processed: 200/200")
	}

	wantContains(t, pooler.psql(t, "visitor", `\d customers`).ok(t), "email|text")
	written := pooler.psql(t, "visitor", "BEGIN", "SET LOCAL consent.purpose = 'analytics'",
		"CREATE TEMP TABLE mailing (email text) ON COMMIT DROP", "INSERT INTO mailing SELECT email FROM customers",
		"UPDATE mailing SET email = upper(email)", "DELETE FROM mailing WHERE email > 'B'", "TABLE mailing", "COMMIT")
	wantEqual(t, "written rows", written.ok(t), "ANN@EXAMPLE.COM")
	shop.wantDenials(t, "purpose_missing", "purpose_missing")
}
