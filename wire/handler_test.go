package wire_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

func onQuery(t *testing.T, query func(c *wire.Conn, sql string) error) *proxy {
	t.Helper()
	return start(t, wire.Options{Admit: admit(relay{query: query})})
}

func swallow(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse { return nil }

func TestReadyAsksTheServerUnseen(t *testing.T) {
	seen := make(chan string, 10)
	c := start(t, wire.Options{Admit: admit(relay{ready: func(c *wire.Conn) error {
		reply := &wire.Reply{
			Hide: true, HideReady: true,
			Row:      func(v [][]byte) { seen <- fmt.Sprintf("%s %d %t", v[0], len(v[1]), v[2] == nil) },
			Complete: func(tag []byte) { seen <- string(tag) },
		}
		err := errors.Join(c.Send(&pgproto3.Query{String: "SELECT user, repeat('x', 99999), NULL; SET TimeZone = 'Asia/Tokyo'"}, reply), c.Drain())
		seen <- fmt.Sprintf("%t %s %c", reply.Outcome() == wire.Succeeded, c.Parameter("TimeZone"), c.TxStatus())
		return err
	}})}).login(t)
	for _, want := range []string{"app 99999 true", "SELECT 1", "SET", "true Asia/Tokyo I"} {
		wantEqual(t, "seen", <-seen, want)
	}
	c.Query("SELECT 1", "T, D 1, C, Z I")
}

func TestOutcomes(t *testing.T) {
	c := onQuery(t, func(c *wire.Conn, _ string) error {
		var replies []*wire.Reply
		send := func(msg pgproto3.FrontendMessage) error {
			replies = append(replies, &wire.Reply{Hide: true, HideReady: true, Error: swallow})
			return c.Send(msg, replies[len(replies)-1])
		}
		err := errors.Join(send(&pgproto3.Parse{Query: "SELECT 1/0"}), send(&pgproto3.Bind{}), send(&pgproto3.Execute{}), c.Drain())
		wantEqual(t, "after the failure", [2]bool{c.Skipping(), c.Unsynced()}, [2]bool{true, true})
		err = errors.Join(err, send(&pgproto3.Query{String: "SELECT 1"}), c.Drain())
		wantEqual(t, "skipping after a Query", c.Skipping(), true)
		err = errors.Join(err, send(&pgproto3.Sync{}), send(&pgproto3.Query{String: "BEGIN; SELECT 1/0"}), c.Drain())
		wantEqual(t, "after the Sync", [2]bool{c.Skipping(), c.Unsynced()}, [2]bool{false, false})
		for i, want := range []wire.Outcome{wire.Succeeded, wire.Failed, wire.Skipped, wire.Skipped, wire.Succeeded, wire.Failed} {
			wantEqual(t, fmt.Sprint("outcome ", i), replies[i].Outcome(), want)
		}
		return errors.Join(err, c.Reply(&pgproto3.ReadyForQuery{TxStatus: c.TxStatus()}))
	}).login(t)
	c.Query("never forwarded", "Z E")
}

func TestDenialsKeepTheirPlace(t *testing.T) {
	c := onQuery(t, func(c *wire.Conn, sql string) error {
		switch sql {
		case "denied":
			return c.Send(&pgproto3.Query{String: "stand-in"}, &wire.Reply{Error: func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
				return &pgproto3.ErrorResponse{Severity: "ERROR", Code: "42501"}
			}})
		case "answered":
			return errors.Join(c.Reply(&pgproto3.EmptyQueryResponse{}), c.Reply(&pgproto3.ReadyForQuery{TxStatus: c.TxStatus()}))
		}
		return c.Forward(nil)
	}).login(t)
	c.Send(&pgproto3.Query{String: "BEGIN; SELECT pg_sleep(0.1)"}, &pgproto3.Query{String: "denied"}, &pgproto3.Query{String: "answered"})
	c.Expect("C, T, D, C, Z T, E 42501, Z E, I, Z E")
}

func TestErrorHookIsCapturedPerMessage(t *testing.T) {
	c := onQuery(t, func(c *wire.Conn, code string) error {
		c.SetErrorHook(func(e *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
			e.Code = code
			return e
		})
		return c.Forward(&wire.Reply{})
	}).login(t)
	c.Send(&pgproto3.Query{String: "AAAAA"}, &pgproto3.Query{String: "BBBBB"}, &pgproto3.Execute{Portal: "missing"}, &pgproto3.Sync{})
	c.Expect("E AAAAA, Z I, E BBBBB, Z I, E BBBBB, Z I")
}

func TestErrorAndNoticeHooks(t *testing.T) {
	p := onQuery(t, func(c *wire.Conn, sql string) error {
		reply := &wire.Reply{
			Error: func(e *pgproto3.ErrorResponse) *pgproto3.ErrorResponse { return e },
			Notice: func(n *pgproto3.NoticeResponse) *pgproto3.NoticeResponse {
				if n.Message == "hidden" {
					return nil
				}
				return n
			},
		}
		if strings.HasSuffix(sql, "replace") {
			reply.Error = func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
				return &pgproto3.ErrorResponse{Severity: "ERROR", Code: "42501"}
			}
		}
		return c.Forward(reply)
	})

	t.Run("every field survives", func(t *testing.T) {
		const sql = `DO $$BEGIN RAISE NOTICE 'kept'; RAISE 'm' USING DETAIL = 'd', HINT = 'h', SCHEMA = 's', TABLE = 't',
			COLUMN = 'c', DATATYPE = 'y', CONSTRAINT = 'k'; END$$`
		direct := wiretest.Login(t, postgres.URL("app", password, "postgres")).Query(sql, "N, E, Z I")
		if diff := cmp.Diff(direct, p.login(t).Query(sql, "N, E, Z I")); diff != "" {
			t.Error(diff)
		}
	})
	t.Run("a notice is swallowed", func(t *testing.T) {
		p.login(t).Query(`DO $$BEGIN RAISE NOTICE 'hidden'; RAISE NOTICE 'shown'; END$$`, "N shown, C, Z I")
	})
	t.Run("a huge field is cut", func(t *testing.T) {
		c := p.login(t)
		c.Send(&pgproto3.Query{String: `DO $$BEGIN RAISE '%', repeat('é', 1000000) USING HINT = 'after'; END$$`})
		e, ok := c.Receive().(*pgproto3.ErrorResponse)
		if !ok || len(e.Message) > 300<<10 || !utf8.ValidString(e.Message) || !strings.HasSuffix(e.Message, "é...") || e.Hint != "after" {
			t.Fatalf("got %.300v", e)
		}
		c.Expect("Z I")
	})
	t.Run("exit_on_error does not dodge the hook", func(t *testing.T) {
		got := p.login(t, "exit_on_error=on").Query("SELECT 1/0 -- replace", "E 42501, EOF")
		wantContains(t, got[0], "SFATAL")
	})
	t.Run("a shutdown is not edited", func(t *testing.T) {
		p.login(t).Query("DO $$BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(9); END$$ -- replace", "E 57P01, EOF")
	})
}

func TestBindParameters(t *testing.T) {
	seen := make(chan []string, 1)
	c := start(t, wire.Options{Admit: admit(relay{bind: func(_ *wire.Conn, b *wire.Bind) error {
		got := []string{b.Portal, b.Statement}
		for i := 0; ; i++ {
			value, ok := b.Parameter(i)
			if !ok {
				seen <- got
				return nil
			}
			got = append(got, fmt.Sprintf("%s/%t", value, value == nil))
		}
	}})}).login(t)
	long := strings.Repeat("n", 63)
	for _, step := range []struct {
		raw  []byte
		want []string
	}{
		{
			wiretest.Encode(t, &pgproto3.Bind{DestinationPortal: "p", PreparedStatement: long + "tail",
				ParameterFormatCodes: []int16{0, 1, 0}, Parameters: [][]byte{[]byte("a"), nil, {}}}),
			[]string{"p", long, "a/false", "/true", "/false"},
		},
		{wiretest.Encode(t, &pgproto3.Bind{PreparedStatement: "large", Parameters: [][]byte{{'a'}, make([]byte, 1<<20)}}), []string{"", "large"}},
		{[]byte("B\x00\x00\x00\x0f\x00\x00\x00\x00\x00\x01\x7f\xff\xff\xffx"), []string{"", ""}},
	} {
		c.Write(step.raw)
		if got := <-seen; !slices.Equal(got, step.want) {
			t.Errorf("got %q, want %q", got, step.want)
		}
	}
	c.Query("SELECT 'none was forwarded'", "T, D, C, Z I")
}

func TestHandlerFailureEndsOneConnection(t *testing.T) {
	p := onQuery(t, func(c *wire.Conn, sql string) error {
		switch sql {
		case "panic":
			panic("private words")
		case "panic in callback":
			return c.Forward(&wire.Reply{Error: func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse { panic("private words") }})
		case "forward twice":
			return errors.Join(c.Forward(&wire.Reply{HideReady: true, Error: swallow}), c.Forward(nil))
		case "send a NUL":
			return c.Send(&pgproto3.Parse{Name: "a\x00b"}, nil)
		case "send CopyDone":
			return c.Send(&pgproto3.CopyDone{}, nil)
		}
		return c.Forward(nil)
	})
	bystander := p.login(t)
	for _, sql := range []string{"panic", "panic in callback", "forward twice", "send a NUL", "send CopyDone"} {
		p.login(t).Query(sql, "E XX000, EOF")
	}
	bystander.Query("SELECT 1", "T, D 1, C, Z I")
	wantContains(t, p.log.String(), "handler_test.go")
	wantEqual(t, "the panic's value is logged", strings.Contains(p.log.String(), "private words"), false)
}

func TestRefusalKeepsItsFields(t *testing.T) {
	refusal := &pgconn.PgError{Severity: "FATAL", SeverityUnlocalized: "FATAL", Code: "22023", Message: "m", Detail: "d", Hint: "h"}
	for name, admit := range map[string]func(*wire.Startup) (wire.Handler, error){
		"Admit": func(*wire.Startup) (wire.Handler, error) { return nil, fmt.Errorf("wrapped: %w", refusal) },
		"Ready": admit(relay{ready: func(*wire.Conn) error { return refusal }}),
	} {
		if diff := cmp.Diff(*refusal, wantRefusal(t, start(t, wire.Options{Admit: admit}).url(), "22023")); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}
