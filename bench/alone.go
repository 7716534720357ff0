package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/connection/proxy"
)

// aloneLines measure the proxy before a stand-in server.
func (s *stage) aloneLines() (lines []line) {
	kinds := []struct{ name, user, purpose string }{{"forwarded", "app", "analytics"}, {"filtered", "mailer", "marketing"}}
	for _, kind := range kinds {
		for _, protocol := range protocols {
			lines = append(lines, line{"a shape seen before, " + kind.name + ", " + protocol, "", "≤ 2 µs, no allocation, no cgo call", func(ctx context.Context) (string, error) {
				c, err := s.seenShape(ctx, kind.user, kind.purpose, protocol)
				return fmt.Sprintf("**%.2f µs**, %.2f allocations, %.2f cgo calls", c.seconds*1e6, c.allocations, c.cgoCalls), err
			}, s.seenShapeGauge(kind.user, kind.purpose, protocol)})
		}
	}
	for _, kind := range kinds {
		lines = append(lines, s.solo("a new shape, "+kind.name, "", s.newShapeGauge(kind.user, kind.purpose, ordinaryStatements...)))
	}
	lines = append(lines, line{"2,000 idle connections", "", "≤ 64 KiB each", func(ctx context.Context) (string, error) {
		each, err := s.idleConnections(ctx)
		return fmt.Sprintf("**%d KiB** each", int(each)), err
	}, always(kibibytes, s.idleConnections)})
	for _, long := range longStatements {
		lines = append(lines, line{"ten times the size: " + long.name, fmt.Sprint(long.usual, " of them"), "linear", func(ctx context.Context) (string, error) {
			return s.growth(ctx, long)
		}, s.newShapeGauge("mailer", "marketing", long.template(10*long.usual))})
	}
	return lines
}

// rawClient speaks to a proxy in this process without allocating.
type rawClient struct {
	conn     net.Conn
	in       *bufio.Reader
	message  []byte
	close    func()
	upstream endpoint
}

func (s *stage) embedded(ctx context.Context, user, purpose string) (*rawClient, error) {
	upstream, err := s.startStandIn(ctx, user, purpose)
	if err != nil {
		return nil, err
	}
	path, at, err := s.configure("bench", "upstream: "+upstream+policy)
	if err != nil {
		return nil, err
	}
	cfg, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	server, err := proxy.Open(ctx, cfg, slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	serving, stop := context.WithCancel(ctx)
	var served sync.WaitGroup
	served.Go(func() { _ = server.Serve(serving) }) // a failure shows when the client connects
	c := &rawClient{close: func() { stop(); served.Wait(); server.Close() }, upstream: endpoint{addr: upstream}}
	if err := c.connect(ctx, at.url(user)); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *rawClient) connect(ctx context.Context, url string) error {
	conn, err := pgconn.Connect(ctx, url)
	if err == nil {
		c.conn, c.in = conn.Conn(), bufio.NewReaderSize(conn.Conn(), 64<<10)
	}
	return err
}

// exchange sends requests, and reads up to the last of their ReadyForQuery messages.
func (c *rawClient) exchange(requests []byte, count int) error {
	_, err := c.conn.Write(requests)
	for kind := byte(0); err == nil && count > 0; {
		if c.message, kind, err = appendMessage(c.message[:0], c.in); kind == 'Z' {
			count--
		} else if kind == 'E' {
			return fmt.Errorf("got the error %q", c.message[5:])
		}
	}
	return err
}

// cost is that of the whole process: the proxy, its client, the stand-in, and their system calls.
type cost struct{ seconds, allocations, bytes, cgoCalls float64 }

func costOf(times int, do func(i int) error) (cost, error) {
	read := func() cost {
		var usage syscall.Rusage
		var memory runtime.MemStats
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for a bad argument
		runtime.ReadMemStats(&memory)
		return cost{time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds(), float64(memory.Mallocs), float64(memory.TotalAlloc), float64(runtime.NumCgoCall())}
	}
	before := read()
	for i := range times {
		if err := do(i); err != nil {
			return cost{}, err
		}
	}
	after, n := read(), float64(times)
	return cost{(after.seconds - before.seconds) / n, (after.allocations - before.allocations) / n, (after.bytes - before.bytes) / n, (after.cgoCalls - before.cgoCalls) / n}, nil
}

// pipelined is how many lookups are sent at once.
const pipelined = 200

// lookUps returns requests of one shape, and prepares their statement if the protocol needs that.
func (c *rawClient) lookUps(protocol string, count int) (requests [][]byte, err error) {
	const sql = "SELECT email, name FROM customers WHERE id = "
	name, parse := "", encode(&pgproto3.Parse{Query: sql + "$1"})
	if protocol == "prepared" {
		name, parse = "p", nil
		err = c.exchange(encode(&pgproto3.Parse{Name: name, Query: sql + "$1"}, &pgproto3.Sync{}), 1)
	}
	bound := append(parse, encode(&pgproto3.Bind{PreparedStatement: name, Parameters: [][]byte{[]byte("2")}},
		&pgproto3.Describe{ObjectType: 'P'}, &pgproto3.Execute{}, &pgproto3.Sync{})...)
	requests = make([][]byte, count)
	for i := range requests {
		if requests[i] = bound; protocol == "simple" {
			requests[i] = encode(&pgproto3.Query{String: fmt.Sprint(sql, 2*(i+1))})
		}
	}
	return requests, err
}

// seenShape counts allocations with one statement at a time. It takes the time from pipelines, in which
// the system calls weigh little, less that of the same pipelines sent straight to the stand-in.
func (s *stage) seenShape(ctx context.Context, user, purpose, protocol string) (cost, error) {
	c, err := s.embedded(ctx, user, purpose)
	if err != nil {
		return cost{}, err
	}
	defer c.close()
	requests, err := c.lookUps(protocol, s.rows/20)
	one := func(i int) error { return c.exchange(requests[i], 1) }
	_, warmUp := costOf(10, one)
	// A check of the catalog allocates in the background, so the calmest stretch shows what a statement does.
	const stretches = 5
	stretch := len(requests) / stretches
	single, singly := costOf(stretch, one)
	for n := 1; n < stretches && singly == nil; n++ {
		var next cost
		next, singly = costOf(stretch, func(i int) error { return one(n*stretch + i) })
		single.allocations, single.cgoCalls = min(single.allocations, next.allocations), min(single.cgoCalls, next.cgoCalls)
	}
	pipeline := bytes.Join(requests[:pipelined], nil)
	var straight rawClient
	if err := straight.connect(ctx, c.upstream.url(user)); err != nil {
		return cost{}, err
	}
	defer straight.conn.Close()
	var times []float64
	for range s.rounds {
		with, failure := costOf(s.rows/2000, func(int) error { return c.exchange(pipeline, pipelined) })
		without, other := costOf(s.rows/2000, func(int) error { return straight.exchange(pipeline, pipelined) })
		times, err = append(times, (with.seconds-without.seconds)/pipelined), errors.Join(err, failure, other)
	}
	single.seconds = median(times)
	return single, errors.Join(err, warmUp, singly)
}

type longStatement struct {
	name, head, item, tail string
	usual                  int
}

var longStatements = []longStatement{
	{"rows in an INSERT", "INSERT INTO intake AS t%d VALUES (0, 'person2@example.com', 'b')", ", (%d, 'person2@example.com', 'b')", "", 1000},
	{"items in a list", "SELECT email AS c%d FROM customers WHERE id IN (0", ", %d", ")", 2000},
	{"conditions", "SELECT email AS c%d FROM customers WHERE id = 0", " OR id = %d", "", 300},
	{"subqueries", "SELECT 1 AS c%d", ", (SELECT email FROM customers WHERE id = %d)", "", 100},
}

// growth measures filtered statements that have not been seen before.
func (s *stage) growth(ctx context.Context, long longStatement) (string, error) {
	c, err := s.embedded(ctx, "mailer", "marketing")
	if err != nil {
		return "", err
	}
	defer c.close()
	if err := c.exchange(encode(&pgproto3.Query{String: "SELECT 1"}), 1); err != nil {
		return "", err
	}
	var costs [2]cost
	for size, items := range []int{long.usual, 10 * long.usual} {
		template := long.template(items)
		costs[size], err = costOf(2*s.rounds, func(i int) error {
			return c.exchange(encode(&pgproto3.Query{String: fmt.Sprintf(template, i)}), 1)
		})
		if err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("time × **%.1f** (from %.1f ms), memory × **%.1f**", costs[1].seconds/costs[0].seconds, costs[0].seconds*1e3, costs[1].bytes/costs[0].bytes), nil
}

// idleConnections measures the binary's growth in KiB for each connection, once that has run a statement.
func (s *stage) idleConnections(ctx context.Context) (float64, error) {
	const connections = 2000
	defer s.closers.mark()()
	upstream, err := s.startStandIn(ctx, "app", "analytics")
	if err != nil {
		return 0, err
	}
	at, err := s.startProxy(ctx, "bench", "upstream: "+upstream)
	if err != nil {
		return 0, err
	}
	before, err := residentKiB(ctx, at.pid)
	for i := 0; i < connections && err == nil; i++ {
		var conn *pgconn.PgConn
		if conn, err = pgconn.Connect(ctx, at.url("app")); err == nil {
			defer conn.Close(ctx)
			err = query("SELECT email FROM customers WHERE id = 1", 1)(ctx, conn)
		}
	}
	if err != nil {
		return 0, err
	}
	after, err := residentKiB(ctx, at.pid)
	return float64(after-before) / connections, err
}
