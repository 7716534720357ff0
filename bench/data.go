package main

import (
	"context"
	_ "embed"
	"fmt"
	"runtime"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

//go:embed tables.sql
var tablesSQL string

const roles = `
	CREATE ROLE proxy LOGIN PASSWORD 'bench';
	CREATE ROLE everyone;
	CREATE ROLE app LOGIN PASSWORD 'bench' IN ROLE everyone;
	CREATE ROLE mailer LOGIN PASSWORD 'bench' IN ROLE everyone;
	CREATE ROLE portal LOGIN PASSWORD 'bench' IN ROLE everyone;
	ALTER ROLE portal SET consent.subject = 'person2@example.com';
	-- With the disk out of the way, TPC-B shows the hop.
	ALTER ROLE app SET synchronous_commit = off;
`

const policy = `
clients:
  - {user: app, purpose: analytics}
  - {user: "*", purpose: marketing}
tables:
  customers: {subject: email, columns: {email: pii, name: pii}}
  intake: {subject: email, columns: {email: pii, name: pii}}
  pgbench_accounts: {subject: aid, columns: {abalance: financial}}
  pgbench_history: {subject: aid, columns: {delta: financial}}
`

const consents = `EXISTS (SELECT FROM consent.active k WHERE k.subject_id = email COLLATE "C" AND k.purpose = 'marketing' AND k.scope = 'all_data')`

const rowSecurity = `
	GRANT USAGE ON SCHEMA consent TO mailer, portal;
	GRANT SELECT ON consent.active TO mailer, portal;
	CREATE POLICY consenting ON guarded TO mailer USING (` + consents + `);
	CREATE POLICY own ON guarded TO portal USING (email = current_setting('consent.subject') AND ` + consents + `)`

// addConsents gives people with even numbers a consent to marketing, and the others one to research.
func addConsents(first, last int) string {
	return fmt.Sprintf(`INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT lpad(to_hex(i), 32, '0')::uuid, 'person' || i || '@example.com', (ARRAY['marketing', 'research'])[1 + i %% 2], 'all_data', now()
		FROM generate_series(%d, %d) i`, first, last)
}

func (s *stage) tablesSQL() string {
	return strings.ReplaceAll(tablesSQL, ":rows", strconv.Itoa(s.rows))
}

// loaders is how many backends fill a database at once.
var loaders = min(runtime.NumCPU(), 8)

// admin runs scripts as the superuser, and returns the last one's rows.
func (s *stage) admin(ctx context.Context, database string, scripts ...string) (rows [][][]byte, err error) {
	conn, err := pgconn.Connect(ctx, s.postgres.SuperuserURL(database))
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	for _, script := range scripts {
		results, err := conn.Exec(ctx, script).ReadAll()
		if err != nil {
			return nil, err
		}
		if len(results) > 0 {
			rows = results[len(results)-1].Rows
		}
	}
	return rows, nil
}
