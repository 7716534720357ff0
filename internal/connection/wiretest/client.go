// Package wiretest lets tests speak the PostgreSQL protocol message by message,
// by hand or from scripts, and makes the certificates that TLS tests need.
package wiretest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// Patience bounds each step, so that a hang fails one test and not the run.
const Patience = 30 * time.Second

// Client is a connection with no driver in between. Any failure fails its test.
type Client struct {
	Conn net.Conn
	// Key cancels the session's statement. Only Login sets it.
	Key pgproto3.CancelRequest

	t        *testing.T
	frontend *pgproto3.Frontend
}

// Dial opens a TCP connection and sends nothing.
func Dial(t *testing.T, addr string) *Client {
	t.Helper()
	conn, err := net.DialTimeout("tcp", addr, Patience)
	must(t, err)
	return New(t, conn)
}

// New takes over a connection, and closes it when the test ends.
func New(t *testing.T, conn net.Conn) *Client {
	t.Cleanup(func() { _ = conn.Close() })
	return &Client{Conn: conn, t: t, frontend: pgproto3.NewFrontend(conn, conn)}
}

// Login returns a session that has had its first ReadyForQuery.
func Login(t *testing.T, url string) *Client {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	conn, err := pgconn.Connect(ctx, url)
	must(t, err)
	session, err := conn.Hijack()
	must(t, err)
	c := New(t, session.Conn)
	c.frontend = session.Frontend
	c.Key = pgproto3.CancelRequest{ProcessID: session.PID, SecretKey: session.SecretKey}
	return c
}

// Encode joins messages as they go on the wire.
func Encode(t *testing.T, messages ...pgproto3.Message) []byte {
	t.Helper()
	var encoded []byte
	for _, msg := range messages {
		var err error
		encoded, err = msg.Encode(encoded)
		must(t, err)
	}
	return encoded
}

// Send sends messages in one write.
func (c *Client) Send(messages ...pgproto3.Message) {
	c.t.Helper()
	c.Write(Encode(c.t, messages...))
}

// Write sends bytes as they are.
func (c *Client) Write(raw []byte) {
	c.t.Helper()
	must(c.t, c.Conn.SetWriteDeadline(time.Now().Add(Patience)))
	_, err := c.Conn.Write(raw)
	must(c.t, err)
}

// Receive returns the next message, valid until the next call, or nil once the
// peer has hung up.
func (c *Client) Receive() pgproto3.BackendMessage {
	c.t.Helper()
	must(c.t, c.Conn.SetReadDeadline(time.Now().Add(Patience)))
	msg, err := c.frontend.Receive()
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		return nil
	}
	must(c.t, err)
	return msg
}

// Expect receives one message for each item of a list such as
// "T, D 1|x, C SELECT 1, E 42601, Z I, EOF", and returns each in full. An item
// is a message's type, and optionally its gist.
func (c *Client) Expect(list string) []string {
	c.t.Helper()
	var transcript []string
	for want := range strings.SplitSeq(list, ", ") {
		kind, gist, full := c.describe(c.Receive())
		transcript = append(transcript, full)
		if want != kind && want != kind+" "+gist {
			c.t.Fatalf("want %q of %q, got:\n%.2000s", want, list, strings.Join(transcript, "\n"))
		}
	}
	return transcript
}

// Query sends a simple query and expects the list of answers.
func (c *Client) Query(sql, list string) []string {
	c.t.Helper()
	c.Send(&pgproto3.Query{String: sql})
	return c.Expect(list)
}

func (c *Client) describe(msg pgproto3.BackendMessage) (kind, gist, full string) {
	switch m := msg.(type) {
	case nil:
		return "EOF", "", "EOF"
	case *pgproto3.DataRow:
		gist = string(bytes.Join(m.Values, []byte("|")))
	case *pgproto3.CommandComplete:
		gist = string(m.CommandTag)
	case *pgproto3.ErrorResponse:
		gist = m.Code
	case *pgproto3.NoticeResponse:
		gist = m.Message
	case *pgproto3.ReadyForQuery:
		gist = string(m.TxStatus)
	case *pgproto3.ParameterStatus:
		gist = m.Name + "=" + m.Value
	case *pgproto3.CopyData:
		gist = strings.TrimSpace(string(m.Data))
	case *pgproto3.NegotiateProtocolVersion:
		gist = fmt.Sprint(m.NewestMinorProtocol&0xffff, m.UnrecognizedOptions)
	case *pgproto3.NotificationResponse:
		gist, m.PID = m.Payload, 0 // differs from run to run
	}
	encoded := Encode(c.t, msg)
	return string(encoded[:1]), gist, fmt.Sprintf("%c %q", encoded[0], encoded[5:])
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
