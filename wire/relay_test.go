package wire_test

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

// inject sends a message whose answer the client must not see.
func inject(c *wire.Conn) error {
	return c.Send(&pgproto3.Close{ObjectType: 'S', Name: "injected"}, &wire.Reply{Hide: true})
}

func TestInjectionAndDrainAreInvisible(t *testing.T) {
	scripts, fixture := wiretest.Scripts(t, "../integration/testdata/wire")
	database := newDatabase(t, fixture)
	proxies := map[string]*proxy{
		"forward": start(t, wire.Options{}),
		"inject":  start(t, wire.Options{Admit: admit(relay{before: inject})}),
		"drain":   start(t, wire.Options{Admit: admit(relay{before: (*wire.Conn).Drain})}),
	}
	for _, script := range scripts {
		t.Run(script.Name, func(t *testing.T) {
			direct := script.Run(t, postgres.URL("app", password, database))
			for name, p := range proxies {
				p.database = database
				t.Run(name, func(t *testing.T) {
					if diff := cmp.Diff(direct, script.Run(t, p.url())); diff != "" {
						t.Errorf("-direct +proxy:\n%s", diff)
					}
				})
			}
		})
	}
}

func TestDeepPipeline(t *testing.T) {
	const depth = 20000
	p := start(t, wire.Options{})

	t.Run("small answers that the server holds back", func(t *testing.T) {
		c := p.login(t)
		c.Write(bytes.Repeat(wiretest.Encode(t, &pgproto3.Close{ObjectType: 'S'}), depth))
		c.Send(&pgproto3.Sync{})
		c.Expect(strings.Repeat("3, ", depth) + "Z I")
	})

	t.Run("more than the sockets hold, both ways", func(t *testing.T) {
		c := p.login(t)
		padding := strings.Repeat("x", 1000)
		requests := wiretest.Encode(t, &pgproto3.Parse{Query: "SELECT $1::text"})
		for i := range depth {
			bind := &pgproto3.Bind{Parameters: [][]byte{[]byte(padding + strconv.Itoa(i))}}
			requests = append(requests, wiretest.Encode(t, bind, &pgproto3.Execute{})...)
		}
		requests = append(requests, wiretest.Encode(t, &pgproto3.Sync{})...)
		go func() { _, _ = c.Conn.Write(requests) }() // a failure shows as missing answers
		c.Expect("1")
		for i := range depth {
			c.Expect("2, D " + padding + strconv.Itoa(i) + ", C")
		}
		c.Expect("Z I")
	})

	t.Run("skipped", func(t *testing.T) {
		c := p.login(t)
		c.Send(&pgproto3.Parse{Query: "wrong"})
		c.Write(bytes.Repeat(wiretest.Encode(t, wiretest.Run("SELECT 1")...), depth))
		c.Send(&pgproto3.Sync{})
		c.Expect("E 42601, Z I")
		c.Query("SELECT 2", "T, D 2, C, Z I")
	})
}

// allocated returns the bytes and objects that the process allocates during f.
func allocated(f func()) (size, objects uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc, after.Mallocs - before.Mallocs
}

func TestLargeMessagesStream(t *testing.T) {
	const size = 24 << 20
	c := start(t, wire.Options{MaxStatementBytes: 1000}).login(t)
	requests := wiretest.Encode(t, &pgproto3.Parse{Query: "SELECT $1::text"},
		&pgproto3.Bind{Parameters: [][]byte{bytes.Repeat([]byte("x"), size)}}, &pgproto3.Execute{}, &pgproto3.Sync{})
	check(t, c.Conn.SetReadDeadline(time.Now().Add(wiretest.Patience)))
	used, _ := allocated(func() {
		c.Write(requests)
		const parseBindAndRowHeader = 5 + 5 + 11
		_, err := io.CopyN(io.Discard, c.Conn, parseBindAndRowHeader+size)
		check(t, err)
	})
	c.Expect("C SELECT 1, Z I")
	if limit := uint64(4 << 20); used > limit && !raceDetector {
		t.Errorf("relaying %d bytes each way allocated %d", size, used)
	}
}

func TestForwardingDoesNotAllocate(t *testing.T) {
	const rounds = 2000
	c := start(t, wire.Options{}).login(t)
	c.Send(&pgproto3.Parse{Name: "prepared", Query: "SELECT 1"}, &pgproto3.Sync{})
	c.Expect("1, Z I")
	request := wiretest.Encode(t, &pgproto3.Bind{PreparedStatement: "prepared"}, &pgproto3.Execute{}, &pgproto3.Sync{})
	want := wiretest.Encode(t, &pgproto3.BindComplete{}, &pgproto3.DataRow{Values: [][]byte{{'1'}}},
		&pgproto3.CommandComplete{CommandTag: []byte("SELECT 1")}, &pgproto3.ReadyForQuery{TxStatus: 'I'})
	got := make([]byte, len(want))
	_, objects := allocated(func() {
		for range rounds {
			c.Write(request)
			if _, err := io.ReadFull(c.Conn, got); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("got %q, %v", got, err)
			}
		}
	})
	if objects > rounds/10 && !raceDetector {
		t.Errorf("%d round trips made %d allocations", rounds, objects)
	}
}

func TestCopyFailsWhileClientKeepsSending(t *testing.T) {
	c := start(t, wire.Options{}).login(t)
	c.Query("CREATE TEMP TABLE t (n int)", "C, Z I")
	rows := wiretest.Encode(t, &pgproto3.CopyData{Data: bytes.Repeat([]byte("1\n"), 50000)})
	for range 5 {
		c.Send(append(wiretest.Run("COPY t FROM STDIN"), &pgproto3.Sync{})...)
		c.Write(slices.Concat(rows, wiretest.Encode(t, &pgproto3.CopyData{Data: []byte("bad\n")}), bytes.Repeat(rows, 50)))
		c.Send(&pgproto3.CopyDone{}, &pgproto3.Sync{})
		c.Query("SELECT count(*) FROM t", "1, 2, G, E 22P02, Z I, T, D 0, C, Z I")
	}
}

func TestHandlerResumesWhenCopyFailsOnSilentClient(t *testing.T) {
	c := start(t, wire.Options{Admit: admit(relay{query: func(c *wire.Conn, sql string) error {
		if err := c.Send(&pgproto3.Query{String: sql}, &wire.Reply{MayCopyIn: true, HideReady: true}); err != nil {
			return err
		}
		return c.Send(&pgproto3.Query{String: "SELECT 1"}, &wire.Reply{Hide: true})
	}})}).login(t)
	c.Query("CREATE TEMP TABLE t (n int); COPY t FROM STDIN", "C, G")
	c.Send(&pgproto3.CopyData{Data: []byte("bad\n")})
	c.Expect("E 22P02, Z I")
}

func TestCopyOutOfTurn(t *testing.T) {
	database := newDatabase(t, "CREATE TABLE t (n int)")
	p := start(t, wire.Options{})
	p.database = database
	one := &pgproto3.CopyData{Data: []byte("1\n")}

	unannounced := p.login(t) // the test's Handler looks for COPY in capitals
	unannounced.Send(&pgproto3.Query{String: "copy t from stdin"}, one, &pgproto3.CopyDone{})
	unannounced.Expect("E 08P01, EOF")

	interrupted := p.login(t)
	interrupted.Query("COPY t FROM STDIN", "G")
	interrupted.Send(one, &pgproto3.Query{String: "INSERT INTO t VALUES (2)"})
	interrupted.Expect("E 08P01, EOF")

	wantEqual(t, "rows", mustQuery(t, p.url(), "SELECT count(*) FROM t"), "0")
}

func TestMalformedMessageEndsOneConnection(t *testing.T) {
	p := start(t, wire.Options{})
	bystander := p.login(t)
	frame := func(kind byte, body string) string {
		return fmt.Sprintf("%c\x00\x00\x00%c%s", kind, len(body)+4, body)
	}
	for name, raw := range map[string]string{
		"unknown type":           frame('?', ""),
		"password after login":   frame('p', "x\x00"),
		"length too short":       "Q\x00\x00\x00\x03",
		"length negative":        "Q\xff\xff\xff\xff",
		"length too long":        "E\x00\x01\x00\x00",
		"query unterminated":     frame('Q', "SELECT 1"),
		"query after its end":    frame('Q', "SELECT 1\x00; SELECT 2\x00"),
		"parse without count":    frame('P', "\x00SELECT 1\x00"),
		"parse short of types":   frame('P', "\x00SELECT 1\x00\x00\x01"),
		"parse with a tail":      frame('P', "\x00SELECT 1\x00\x00\x00x"),
		"bind without statement": frame('B', "portal\x00"),
		"describe of nothing":    frame('D', ""),
		"close of another kind":  frame('C', "X\x00"),
		"close with a tail":      frame('C', "S\x00x"),
		"execute without limit":  frame('E', "\x00"),
		"call without function":  frame('F', "\x00"),
		"sync with a body":       frame('S', "x"),
		"flush with a body":      frame('H', "x"),
	} {
		t.Run(name, func(t *testing.T) {
			c := p.login(t)
			c.Write(append(wiretest.Encode(t, &pgproto3.Query{String: "SELECT 1"}), raw...))
			c.Expect("T, D 1, C, Z I, E 08P01, EOF")
		})
	}
	bystander.Query("SELECT 1", "T, D 1, C, Z I")
}

func TestConvertedNameIsRefused(t *testing.T) {
	c := start(t, wire.Options{}).login(t, "client_encoding=LATIN1")
	c.Send(&pgproto3.Parse{Name: "plain", Query: "SELECT '\xe9'"}, &pgproto3.Sync{}, &pgproto3.Parse{Name: "\xe9"})
	c.Expect("1, Z I, E 0A000, EOF")
}
