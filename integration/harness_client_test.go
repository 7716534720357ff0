package integration

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// protocol is how a client sends its statements. The zero value is simple.
type protocol bool

const (
	simple   protocol = false
	extended protocol = true
)

func (p protocol) String() string {
	if p == extended {
		return "extended"
	}
	return "simple"
}

// eachProtocol runs the test once for each protocol, one after the other.
func eachProtocol(t *testing.T, test func(*testing.T, protocol)) {
	t.Helper()
	for _, proto := range []protocol{simple, extended} {
		t.Run(proto.String(), func(t *testing.T) { test(t, proto) })
	}
}

// login describes a connection. The zero value is appRole with no purpose.
type login struct {
	user             string
	purpose, subject string            // sent as startup parameters
	params           map[string]string // further startup parameters
	protocol         protocol
}

// endpoint is a way to a database: direct, or through a proxy.
type endpoint struct {
	addr, database string
	proxied        bool
}

func (e *endpoint) url(user string) string {
	u := url.URL{
		Scheme: "postgres", User: url.UserPassword(user, passwordOf(user)),
		Host: e.addr, Path: e.database, RawQuery: "sslmode=disable",
	}
	return u.String()
}

func (e *endpoint) pgxConfig(t *testing.T, l login) *pgx.ConnConfig {
	t.Helper()
	config, err := pgx.ParseConfig(e.url(cmp.Or(l.user, appRole)))
	check(t, err)
	maps.Copy(config.RuntimeParams, l.params)
	if l.purpose != "" {
		config.RuntimeParams["consent.purpose"] = l.purpose
	}
	if l.subject != "" {
		config.RuntimeParams["consent.subject"] = l.subject
	}
	return config
}

func (e *endpoint) tryConnect(t *testing.T, l login) (*client, error) {
	t.Helper()
	c, err := dial(t, e.pgxConfig(t, l), l.protocol)
	if err == nil {
		c.proxied = e.proxied
	}
	return c, err
}

func (e *endpoint) connect(t *testing.T, l login) *client {
	t.Helper()
	c, err := e.tryConnect(t, l)
	check(t, err)
	return c
}

// psql runs psql with unaligned output, no headings and verbose errors. Env holds NAME=value pairs.
func (e *endpoint) psql(t *testing.T, user string, env []string, args ...string) output {
	t.Helper()
	path, err := sandbox.Binary("psql")
	check(t, err)
	cmd := exec.CommandContext(deadline(t), path, append([]string{"-XAtw", "-v", "VERBOSITY=verbose", "-d", e.url(user)}, args...)...)
	cmd.Env = slices.Concat(cleanEnvironment(), []string{"LC_ALL=C", "PGCLIENTENCODING=UTF8"}, env)
	return runCommand(t, cmd)
}

// client is one connection, which belongs to the test that opened it.
type client struct {
	t        *testing.T
	pgx      *pgx.Conn
	conn     *pgconn.PgConn
	protocol protocol
	proxied  bool
	notices  []string // the text of each notice and notification so far
}

func dial(t *testing.T, config *pgx.ConnConfig, proto protocol) (*client, error) {
	c := &client{t: t, protocol: proto}
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) {
		c.notices = append(c.notices, errorText((*pgconn.PgError)(n)))
	}
	config.OnNotification = func(_ *pgconn.PgConn, n *pgconn.Notification) { c.notices = append(c.notices, n.Payload) }
	var err error
	if c.pgx, err = pgx.ConnectConfig(deadline(t), config); err != nil {
		return nil, err
	}
	c.conn = c.pgx.PgConn()
	t.Cleanup(c.close)
	return c, nil
}

func (c *client) close() {
	_ = c.pgx.Close(context.Background()) // a test may have broken the connection on purpose
}

// result is the answer to one statement.
type result struct {
	Columns []column
	Rows    []string // values as text, joined by |, with NULL as ∅
	Tag     string
}

type column struct {
	Name string
	Type uint32
}

// run sends a query string and returns an answer for each statement that succeeded.
// With parameters it always uses the extended protocol.
func (c *client) run(sql string, params ...string) ([]result, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if c.protocol == extended || len(params) > 0 {
		return readOne(c.conn.ExecParams(ctx, sql, textValues(params), nil, nil, nil))
	}
	return readAll(c.conn.Exec(ctx, sql))
}

// prepare makes a named statement with a Parse message.
func (c *client) prepare(name, sql string) {
	c.t.Helper()
	_, err := c.conn.Prepare(deadline(c.t), name, sql, nil)
	check(c.t, err)
}

func (c *client) runPrepared(name string, params ...string) ([]result, error) {
	return readOne(c.conn.ExecPrepared(deadline(c.t), name, textValues(params), nil, nil))
}

// runPipeline sends the statements over the extended protocol, with one Sync after the last.
func (c *client) runPipeline(statements ...string) ([]result, error) {
	var batch pgconn.Batch
	for _, sql := range statements {
		batch.ExecParams(sql, nil, nil, nil, nil)
	}
	return readAll(c.conn.ExecBatch(deadline(c.t), &batch))
}

func textValues(params []string) [][]byte {
	values := make([][]byte, len(params))
	for i, param := range params {
		values[i] = []byte(param)
	}
	return values
}

func readAll(reader *pgconn.MultiResultReader) ([]result, error) {
	var results []result
	for reader.NextResult() {
		one, _ := readOne(reader.ResultReader()) // Close returns the error again
		results = append(results, one...)
	}
	return results, reader.Close()
}

// readOne also returns the rows that came before an error, if any did.
func readOne(reader *pgconn.ResultReader) ([]result, error) {
	var r result
	for _, field := range reader.FieldDescriptions() {
		r.Columns = append(r.Columns, column{field.Name, field.DataTypeOID})
	}
	for reader.NextRow() {
		values := slices.Clone(reader.Values())
		for i := range values {
			if values[i] == nil {
				values[i] = []byte("∅")
			}
		}
		r.Rows = append(r.Rows, string(bytes.Join(values, []byte("|"))))
	}
	tag, err := reader.Close()
	if err != nil && r.Rows == nil {
		return nil, err
	}
	r.Tag = tag.String()
	return []result{r}, err
}

// exec runs a query string that must succeed, and returns its last answer.
func (c *client) exec(sql string, params ...string) result {
	c.t.Helper()
	results, err := c.run(sql, params...)
	if err != nil {
		c.t.Fatalf("%.300s\nfailed: %s", sql, describe(err))
	}
	if len(results) == 0 {
		return result{}
	}
	return results[len(results)-1]
}

// value returns the only row of a query.
func (c *client) value(sql string, params ...string) string {
	c.t.Helper()
	rows := c.exec(sql, params...).Rows
	if len(rows) != 1 {
		c.t.Fatalf("%.300s\nreturned %q, want one row", sql, rows)
	}
	return rows[0]
}

func (c *client) wantRows(sql string, want ...string) {
	c.t.Helper()
	if got := c.exec(sql).Rows; !slices.Equal(got, want) {
		c.t.Errorf("%.300s\nreturned %q, want %q", sql, got, want)
	}
}

func (c *client) wantDenied(sql, reason string) *pgconn.PgError {
	c.t.Helper()
	results, err := c.run(sql)
	if err == nil {
		c.t.Fatalf("%.300s\nreturned %.300v, want a denial for %s", sql, results, reason)
	}
	return wantDenial(c.t, err, reason)
}

// wantError expects an error that is not a denial.
func (c *client) wantError(sql, sqlState string) *pgconn.PgError {
	c.t.Helper()
	_, err := c.run(sql)
	if outcomeOf(err) != sqlState {
		c.t.Fatalf("%.300s\ngot %s, want SQLSTATE %s", sql, describe(err), sqlState)
	}
	return serverError(err)
}

var denialDetail = regexp.MustCompile(`^reason: ([a-z_]+), audit id: (\S+)$`)

// serverError returns the ErrorResponse in err, or nil.
func serverError(err error) *pgconn.PgError {
	pgErr, _ := errors.AsType[*pgconn.PgError](err)
	return pgErr
}

// denialOf returns a denial's reason code and audit id, or empty strings for anything else.
func denialOf(err error) (reason, auditID string) {
	if pgErr := serverError(err); pgErr != nil {
		if match := denialDetail.FindStringSubmatch(pgErr.Detail); match != nil {
			return match[1], match[2]
		}
	}
	return "", ""
}

// outcomeOf returns "ok", a denial's reason code, another error's SQLSTATE, or "broken".
// An unknown purpose is no denial of access, so it goes by its SQLSTATE.
func outcomeOf(err error) string {
	reason, _ := denialOf(err)
	switch pgErr := serverError(err); {
	case err == nil:
		return "ok"
	case pgErr == nil:
		return "broken"
	case reason != "" && pgErr.Code != "22023":
		return reason
	default:
		return pgErr.Code
	}
}

// deniedFor returns a denial's reason code, which must be one of those given, or "" for anything but a denial.
func (c *client) deniedFor(sql string, err error, reasons ...string) string {
	c.t.Helper()
	reason, _ := denialOf(err)
	if reason != "" && !slices.Contains(reasons, reason) {
		c.t.Errorf("%.1000s\ngot %s, want no denial but for %q", sql, describe(err), reasons)
	}
	return reason
}

// wantDenial checks an error's reason code, and that it has the form of a denial.
func wantDenial(t *testing.T, err error, reason string) *pgconn.PgError {
	t.Helper()
	if outcomeOf(err) != reason {
		t.Fatalf("got %s, want a denial for %s", describe(err), reason)
	}
	sqlState := "42501"
	if reason == "limit_exceeded" {
		sqlState = "54"
	}
	pgErr := serverError(err)
	if !strings.HasPrefix(pgErr.Code, sqlState) || !strings.HasPrefix(pgErr.Message, "consentproxy: ") || pgErr.Hint == "" {
		t.Errorf("a denial needs SQLSTATE %s, the product's name and a hint: %s", sqlState, describe(err))
	}
	return pgErr
}

// describe prints everything that an error tells the client.
func describe(err error) string {
	if err == nil {
		return "success"
	}
	if pgErr := serverError(err); pgErr != nil {
		return errorText(pgErr)
	}
	return err.Error()
}

func errorText(e *pgconn.PgError) string {
	fields := []string{e.Code, e.Message, e.Detail, e.Hint, e.Where, e.InternalQuery, e.TableName, e.ColumnName, e.ConstraintName}
	return strings.Join(slices.DeleteFunc(fields, func(field string) bool { return field == "" }), " / ")
}
