package wire_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"go.uber.org/goleak"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
	"github.com/consentproxy/consentproxy/wire"
)

const password = "secret"

// Each of these roles is named for how it logs in.
const hba = `host all by_trust 127.0.0.1/32 trust
host all by_md5 127.0.0.1/32 md5
host all by_password 127.0.0.1/32 password
host all by_reject 127.0.0.1/32 reject
`

const roles = `CREATE ROLE app LOGIN PASSWORD 'secret'; CREATE ROLE by_trust LOGIN; CREATE ROLE by_password LOGIN PASSWORD 'secret';
SET password_encryption = md5; CREATE ROLE by_md5 LOGIN PASSWORD 'secret'`

var postgres *sandbox.Postgres

func TestMain(m *testing.M) {
	if err := runTests(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runTests(m *testing.M) (err error) {
	ctx := context.Background()
	if postgres, err = sandbox.Start(ctx, sandbox.Options{HBA: hba}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, postgres.Close()) }()
	if _, err := query(postgres.SuperuserURL("postgres"), roles); err != nil {
		return err
	}
	before := goleak.IgnoreCurrent()
	if m.Run() != 0 {
		return nil
	}
	return goleak.Find(before)
}

// query runs sql on a connection of its own, and returns its last value, if any.
func query(url, sql string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), wiretest.Patience)
	defer cancel()
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}

func mustQuery(t *testing.T, url, sql string) string {
	t.Helper()
	value, err := query(url, sql)
	check(t, err)
	return value
}

func wantRefusal(t *testing.T, url, code string) pgconn.PgError {
	t.Helper()
	_, err := query(url, "SELECT 1")
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || refusal.Code != code || refusal.Severity != "FATAL" {
		t.Fatalf("got %v, want FATAL %s", err, code)
	}
	return *refusal
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func wantContains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%q is missing from %.2000s", part, text)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > wiretest.Patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// awaitBackend waits until pg_stat_activity's row for a session meets a condition.
func awaitBackend(t *testing.T, c *wiretest.Client, condition string) {
	t.Helper()
	sql := fmt.Sprintf("SELECT count(*) FROM pg_stat_activity WHERE pid = %d AND %s", c.Key.ProcessID, condition)
	eventually(t, condition, func() bool { return mustQuery(t, postgres.SuperuserURL("postgres"), sql) == "1" })
}

var databases atomic.Int64

func newDatabase(t *testing.T, fixture string) string {
	t.Helper()
	name := fmt.Sprint("test", databases.Add(1))
	mustQuery(t, postgres.SuperuserURL("postgres"), "CREATE DATABASE "+name+" OWNER app")
	mustQuery(t, postgres.URL("app", password, name), fixture)
	return name
}

func upstream(t *testing.T, url string) *pgconn.Config {
	t.Helper()
	config, err := pgconn.ParseConfig(url)
	check(t, err)
	return config
}

type proxy struct {
	*wire.Server
	options  wire.Options
	addr     string
	database string
	log      syncBuffer
	shutDown context.CancelFunc
	done     chan struct{}
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	return listener
}

func start(t *testing.T, options wire.Options) *proxy {
	t.Helper()
	return startOn(t, listen(t), options)
}

// startOn defaults to the shared server and to a Handler that forwards.
func startOn(t *testing.T, listener net.Listener, options wire.Options) *proxy {
	t.Helper()
	p := &proxy{addr: listener.Addr().String(), database: "postgres", done: make(chan struct{})}
	if options.Upstream == nil {
		options.Upstream = upstream(t, postgres.URL("unused", "", "unused"))
	}
	if options.Admit == nil {
		options.Admit = admit(relay{})
	}
	options.Logger = slog.New(slog.NewTextHandler(&p.log, nil))
	p.Server, p.options = wire.New(options), options
	var ctx context.Context
	ctx, p.shutDown = context.WithCancel(t.Context())
	go func() {
		defer close(p.done)
		if err := p.Serve(ctx, listener); err != nil {
			t.Error(err)
		}
	}()
	t.Cleanup(func() { <-p.done })
	return p
}

// url takes further parameters as name=value.
func (p *proxy) url(parameters ...string) string {
	return fmt.Sprintf("host=127.0.0.1 port=%s user=app password=%s dbname=%s sslmode=disable %s",
		strings.TrimPrefix(p.addr, "127.0.0.1:"), password, p.database, strings.Join(parameters, " "))
}

func (p *proxy) login(t *testing.T, parameters ...string) *wiretest.Client {
	t.Helper()
	return wiretest.Login(t, p.url(parameters...))
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// relay is a Handler that forwards, except where a test has set a function.
type relay struct {
	conn   *wire.Conn
	ready  func(c *wire.Conn) error
	query  func(c *wire.Conn, sql string) error
	bind   func(c *wire.Conn, b *wire.Bind) error
	before func(c *wire.Conn) error // runs ahead of each forward
	copies bool                     // the session has parsed a COPY
}

var mayCopy = &wire.Reply{MayCopyIn: true}

func admit(template relay) func(*wire.Startup) (wire.Handler, error) {
	return func(*wire.Startup) (wire.Handler, error) {
		r := template
		return &r, nil
	}
}

func passThrough(*wire.Startup) (wire.Handler, error) { return nil, nil }

func (r *relay) forward(copies bool) error {
	if r.before != nil {
		if err := r.before(r.conn); err != nil {
			return err
		}
	}
	if copies {
		return r.conn.Forward(mayCopy)
	}
	return r.conn.Forward(nil)
}

func (r *relay) Ready(c *wire.Conn) error {
	if r.conn = c; r.ready != nil {
		return r.ready(c)
	}
	return nil
}

func (r *relay) Query(text wire.Text) error {
	sql := text.String()
	if r.query != nil {
		return r.query(r.conn, sql)
	}
	return r.forward(strings.Contains(sql, "COPY"))
}

func (r *relay) Parse(p *wire.Parse) error {
	r.copies = r.copies || strings.Contains(p.Text.String(), "COPY")
	return r.forward(false)
}

func (r *relay) Bind(b *wire.Bind) error {
	if r.bind != nil {
		return r.bind(r.conn, b)
	}
	return r.forward(false)
}

func (r *relay) Describe(byte, string) error { return r.forward(false) }
func (r *relay) Execute(string) error        { return r.forward(r.copies) }
func (r *relay) Close(byte, string) error    { return r.forward(false) }
func (r *relay) FunctionCall(uint32) error   { return r.forward(false) }
func (r *relay) Sync() error                 { return r.forward(false) }

// Oversized fails the statement with 54000.
func (r *relay) Oversized(kind byte) error {
	reply := &wire.Reply{Error: func(e *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
		e.Code = "54000"
		return e
	}}
	if kind == 'P' {
		return r.conn.Send(&pgproto3.Parse{Query: "stand-in"}, reply)
	}
	return r.conn.Send(&pgproto3.Query{String: "stand-in"}, reply)
}
