package integration

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// The small database that most tests use. The purpose analytics may see all of it but ssn.
const (
	clinicFixture = `
CREATE TABLE patients (
  id int PRIMARY KEY, email text UNIQUE, name text, ssn text UNIQUE, city text CHECK (city <> '')
);
INSERT INTO patients VALUES (1, 'ann', 'Ann', 'SECRET-1', 'Oslo'), (2, 'bob', 'Bob', 'SECRET-2', 'Rome'), (3, 'cyd', 'Cyd', 'SECRET-3', 'Oslo');
CREATE TABLE scratch (id int PRIMARY KEY, body text);
GRANT SELECT ON patients, scratch TO PUBLIC;`

	clinicTables = `
tables:
  patients:
    subject: email
    columns:
      email: {class: pii, scopes: [contact_info]}
      name: pii
      ssn: sensitive
`
	selectSSN   = `SELECT ssn FROM patients WHERE id = 1`
	selectEmail = `SELECT email FROM patients ORDER BY id`
)

// serveClinic starts a proxy before a new clinic. Config holds further top-level keys.
func serveClinic(t *testing.T, config string) *proxy {
	t.Helper()
	return newDatabase(t, clinicFixture).serve(t, clinicTables+config)
}

// wantOutcome checks an error against outcomeOf.
func wantOutcome(t *testing.T, err error, want string) {
	t.Helper()
	if outcomeOf(err) != want {
		t.Fatalf("got %s, want %s", describe(err), want)
	}
}

// wantPrepared runs a prepared statement and checks its outcome, and its rows if it succeeds.
func (c *client) wantPrepared(name, outcome string, rows ...string) {
	c.t.Helper()
	results, err := c.runPrepared(name)
	wantOutcome(c.t, err, outcome)
	var got []string
	for _, r := range results {
		got = append(got, r.Rows...)
	}
	if !slices.Equal(got, rows) {
		c.t.Errorf("%s returned %q, want %q", name, got, rows)
	}
}

// exchange sends the messages and a Sync, and returns the rows and the first error that come back.
func (c *client) exchange(messages ...pgproto3.FrontendMessage) ([]string, error) {
	c.t.Helper()
	return c.converse(append(messages, &pgproto3.Sync{})...)
}

// converse sends the messages and reads up to ReadyForQuery.
func (c *client) converse(messages ...pgproto3.FrontendMessage) (rows []string, failure error) {
	c.t.Helper()
	for _, message := range messages {
		c.conn.Frontend().Send(message)
	}
	check(c.t, c.conn.Frontend().Flush())
	for ctx := deadline(c.t); ; {
		message, err := c.conn.ReceiveMessage(ctx)
		switch message := message.(type) {
		case nil:
			return rows, cmp.Or(failure, err)
		case *pgproto3.DataRow:
			rows = append(rows, string(bytes.Join(message.Values, []byte("|"))))
		case *pgproto3.FunctionCallResponse:
			rows = append(rows, string(message.Result))
		case *pgproto3.ErrorResponse:
			failure = cmp.Or(failure, error(pgconn.ErrorResponseToPgError(message)))
		case *pgproto3.ReadyForQuery:
			return rows, failure
		}
	}
}

func (c *client) wantStatus(want byte) {
	c.t.Helper()
	if got := c.conn.TxStatus(); got != want {
		c.t.Errorf("the transaction status is %c, want %c", got, want)
	}
}

// awaitOutcome repeats a query until it has an outcome, in the terms of outcomeOf, and some rows.
func (c *client) awaitOutcome(sql, outcome string, rows ...string) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint(outcome, " ", rows, " from ", sql), func() bool {
		results, err := c.run(sql)
		return outcomeOf(err) == outcome && (err != nil || slices.Equal(results[0].Rows, rows))
	})
}

// awaitEvent waits until the audit log has the denial.
func (db *database) awaitEvent(t *testing.T, denial error) {
	t.Helper()
	reason, id := denialOf(denial)
	db.superuser(t).awaitOutcome("SELECT reason FROM consent.events WHERE id = '"+id+"'", "ok", reason)
}
