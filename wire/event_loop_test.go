package wire_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

// wrappedConn is of a type that no event loop adopts.
type wrappedConn struct{ net.Conn }

type wrappingListener struct{ net.Listener }

func (l wrappingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return wrappedConn{conn}, err
}

// Where there is no epoll, both sockets are read by goroutines of their own.
func TestSocketsThatNoEventLoopServes(t *testing.T) {
	for _, wraps := range []struct{ client, server bool }{{true, true}, {true, false}, {false, true}} {
		t.Run(fmt.Sprintf("%+v", wraps), func(t *testing.T) {
			listener, config := listen(t), upstream(t, postgres.URL("unused", "", "unused"))
			if wraps.client {
				listener = wrappingListener{listener}
			}
			if dial := config.DialFunc; wraps.server {
				config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
					conn, err := dial(ctx, network, address)
					return wrappedConn{conn}, err
				}
			}
			p := startOn(t, listener, wire.Options{Upstream: config, Admit: admit(relay{before: (*wire.Conn).Drain})})
			c := p.login(t)
			c.Send(append(append(wiretest.Run("SELECT 1"), wiretest.Run("SELECT 2")...), &pgproto3.Sync{})...)
			c.Expect("1, 2, D 1, C, 1, 2, D 2, C, Z I")
			c.Query("SELECT repeat('x', 99999); SELECT 1/0", "T, D, C, E 22012, Z I")
			p.shutDown()
			c.Expect("E 57P01, EOF")
		})
	}
}

func TestSessionThatWaitsDoesNotStallOthers(t *testing.T) {
	waiting, release := make(chan struct{}), make(chan struct{})
	p := onQuery(t, func(c *wire.Conn, sql string) error {
		switch sql {
		case "SELECT 'with the context'":
			waiting <- struct{}{}
			select {
			case <-release:
			case <-c.Context().Done():
			}
		case "SELECT 'without'":
			waiting <- struct{}{}
			<-release
		}
		return c.Forward(nil)
	})
	var held, halfSent []*wiretest.Client
	query := wiretest.Encode(t, &pgproto3.Query{String: "SELECT 1"})
	for range 4 {
		for _, sql := range []string{"SELECT 'with the context'", "SELECT 'without'"} {
			c := p.login(t)
			c.Send(&pgproto3.Query{String: sql})
			<-waiting
			held = append(held, c)
		}
		c := p.login(t)
		c.Write(query[:7])
		halfSent = append(halfSent, c)

		notReading := p.login(t)
		notReading.Send(&pgproto3.Query{String: "SELECT repeat('x', 1000) FROM generate_series(1, 100000)"})
		awaitBackend(t, notReading, "wait_event = 'ClientWrite'")
	}
	for range 8 {
		p.login(t).Query("SELECT 1", "T, D 1, C, Z I")
	}

	close(release)
	for _, c := range halfSent {
		c.Write(query[7:])
	}
	for _, c := range append(held, halfSent...) {
		c.Expect("T, D, C, Z I")
	}
}

// trickleConn sends each write in two pieces, the first of which gets longer each time.
type trickleConn struct {
	net.Conn
	writes int
}

func (c *trickleConn) Write(p []byte) (int, error) {
	c.writes++
	first, err := c.Conn.Write(p[:c.writes%len(p)])
	if err != nil {
		return first, err
	}
	time.Sleep(time.Millisecond)
	rest, err := c.Conn.Write(p[first:])
	return first + rest, err
}

func TestTLSRecordsThatArriveInPieces(t *testing.T) {
	p := start(t, wire.Options{TLS: presenting(wiretest.NewCertificate(t, "proxy"))})
	secure := tls.Client(&trickleConn{Conn: wiretest.Dial(t, p.addr).Conn}, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"postgresql"}})
	c := wiretest.New(t, secure)
	c.Write(startupPacket(0, "user", "by_trust", "database", "postgres"))
	awaitReady(t, c)
	for i := range 60 {
		c.Query(fmt.Sprintf("SELECT %d --%s", i, strings.Repeat("x", i%3*9000)), fmt.Sprintf("T, D %d, C, Z I", i))
	}
}
