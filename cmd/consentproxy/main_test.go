package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

const password = "hunter2"

var (
	postgres  *sandbox.Postgres
	databases atomic.Int32
)

// TestMain puts this test binary on PATH as consentproxy.
func TestMain(m *testing.M) {
	testscript.Main(withPostgres{m}, map[string]func(){"consentproxy": main})
}

type withPostgres struct{ *testing.M }

func (m withPostgres) Run() int {
	var err error
	if postgres, err = sandbox.Start(context.Background(), sandbox.Options{}); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer postgres.Close()
	if err := execute(postgres.SuperuserURL("postgres"), "CREATE ROLE proxy LOGIN PASSWORD '"+password+"'; CREATE ROLE app LOGIN PASSWORD 'app'"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	os.Setenv("GORACE", "atexit_sleep_ms=0") // or each command takes a second to exit
	return m.M.Run()
}

func execute(url, sql string) error {
	ctx := context.Background()
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return conn.Exec(ctx, sql).Close()
}

func newDatabase() (name string, err error) {
	name = fmt.Sprint("shop", databases.Add(1))
	if err := execute(postgres.SuperuserURL("postgres"), "CREATE DATABASE "+name); err != nil {
		return "", err
	}
	return name, execute(postgres.SuperuserURL(name), `
		GRANT CREATE ON DATABASE `+name+` TO proxy;
		CREATE TABLE customers (email text);
		GRANT SELECT ON customers TO app`)
}

const defaultConfig = `listen: ${LISTEN}
database: ${DATABASE}
audit: {readers: [app]}
tables:
  customers: {subject: email, columns: {email: pii}}
`

// TestScripts runs testdata/*.txtar, each with a database of its own and a consentproxy.yaml for it.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup:               setUpScript,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"capture": capture, "sql": runSQL, "record": record, "status": expectStatus, "grant-filter": grantFilter,
		},
	})
}

func setUpScript(env *testscript.Env) error {
	name, err := newDatabase()
	if err != nil {
		return err
	}
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	env.Defer(func() { busy.Close() })
	closed, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer closed.Close()
	for variable, value := range map[string]string{
		"DATABASE": postgres.URL("proxy", password, name), "SUPERUSER": postgres.SuperuserURL(name),
		"NAME": name, "SERVER": postgres.Addr(), "BUSY": busy.Addr().String(), "CLOSED": closed.Addr().String(),
		"LISTEN": "127.0.0.1:0", "GORACE": os.Getenv("GORACE"),
	} {
		env.Setenv(variable, value)
	}
	return os.WriteFile(env.WorkDir+"/consentproxy.yaml", []byte(defaultConfig), 0o600)
}

// capture NAME keeps the last command's output in a variable.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

// sql STATEMENT runs as the superuser.
func runSQL(ts *testscript.TestScript, mustFail bool, args []string) {
	if err := execute(ts.Getenv("SUPERUSER"), args[0]); (err != nil) != mustFail {
		ts.Fatalf("error: %v", err)
	}
}

// status N ARGS... runs consentproxy, which must exit with N.
func expectStatus(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec("consentproxy", args[1:]...); err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

func openStore(ts *testscript.TestScript) *store.Store {
	opened, err := store.Open(context.Background(), ts.Getenv("DATABASE"), slog.New(slog.DiscardHandler))
	ts.Check(err)
	ts.Defer(opened.Close)
	ts.Check(opened.Migrate(context.Background()))
	return opened
}

// record FILE logs the file's events, one JSON object a line, as a proxy would.
func record(ts *testscript.TestScript, _ bool, args []string) {
	opened := openStore(ts)
	for line := range strings.Lines(ts.ReadFile(args[0])) {
		var event store.Event
		ts.Check(json.Unmarshal([]byte(line), &event))
		_, err := opened.Record(context.Background(), event)
		ts.Check(err)
	}
}

// grant-filter ROLE grants what a proxy does before it filters the role's rows.
func grantFilter(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(openStore(ts).GrantFilter(context.Background(), args[0]))
}
