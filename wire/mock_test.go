package wire_test

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

// mockSession starts a login with the test in the server's part, for what a
// real server here cannot be made to say.
func mockSession(t *testing.T) (client, server *wiretest.Client, requests *pgproto3.Backend) {
	t.Helper()
	listener := listen(t)
	defer func() { check(t, listener.Close()) }()
	p := startOn(t, distantListener{listen(t)}, wire.Options{Upstream: upstream(t, "postgres://"+listener.Addr().String()+"?sslmode=disable")})
	client = wiretest.Dial(t, p.addr)
	client.Write(startupPacket(0, "user", "app"))
	conn, err := listener.Accept()
	check(t, err)
	requests = pgproto3.NewBackend(conn, conn)
	_, err = requests.ReceiveStartupMessage()
	check(t, err)
	return client, wiretest.New(t, conn), requests
}

var ready = &pgproto3.ReadyForQuery{TxStatus: 'I'}

func exchangeToken(t *testing.T, client, server *wiretest.Client, requests *pgproto3.Backend, challenge pgproto3.Message) {
	t.Helper()
	server.Send(challenge)
	client.Expect("R")
	client.Send(&pgproto3.GSSResponse{Data: []byte("token")})
	check(t, requests.SetAuthType(pgproto3.AuthTypeGSS))
	msg, err := requests.Receive()
	check(t, err)
	if response, ok := msg.(*pgproto3.GSSResponse); !ok || string(response.Data) != "token" {
		t.Fatalf("the server got %+v", msg)
	}
}

// rawRequest is an authentication request, for those that pgproto3 cannot encode.
type rawRequest struct {
	pgproto3.AuthenticationOk
	method byte
}

func (r *rawRequest) Encode(dst []byte) ([]byte, error) {
	return append(dst, 'R', 0, 0, 0, 8, 0, 0, 0, r.method), nil
}

func TestGSSLogin(t *testing.T) {
	client, server, requests := mockSession(t)
	exchangeToken(t, client, server, requests, &rawRequest{method: pgproto3.AuthTypeGSS})
	exchangeToken(t, client, server, requests, &rawRequest{method: pgproto3.AuthTypeGSSCont})
	server.Send(&rawRequest{method: pgproto3.AuthTypeGSSCont}) // the last token gets no response
	client.Expect("R")
	server.Send(&pgproto3.AuthenticationOk{}, ready)
	client.Expect("R, Z I")
}

func TestAnswerThatDoesNotFitEndsTheConnection(t *testing.T) {
	failure := &pgproto3.ErrorResponse{Severity: "ERROR", SeverityUnlocalized: "ERROR", Code: "22012"}
	type messages = []pgproto3.Message
	for name, c := range map[string]struct {
		request pgproto3.Message
		answers messages
		passed  string
	}{
		"another message's answer": {&pgproto3.Parse{}, messages{&pgproto3.BindComplete{}}, ""},
		"ready without a Sync":     {&pgproto3.Execute{}, messages{ready}, ""},
		"ready twice":              {&pgproto3.Sync{}, messages{ready, ready}, "Z"},
		"an error while idle":      {&pgproto3.Sync{}, messages{ready, failure}, "Z"},
		"rows after an error":      {&pgproto3.Query{}, messages{failure, &pgproto3.DataRow{}}, "E 22012"},
		"half a description":       {&pgproto3.Describe{ObjectType: 'S'}, messages{&pgproto3.NoData{}}, ""},
		"data outside a COPY":      {&pgproto3.Query{}, messages{&pgproto3.CopyData{}}, ""},
		"replication":              {&pgproto3.Query{}, messages{&pgproto3.CopyBothResponse{}}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			client, server, requests := mockSession(t)
			exchangeToken(t, client, server, requests, &rawRequest{method: pgproto3.AuthTypeGSS})
			server.Send(&pgproto3.AuthenticationOk{}, ready)
			client.Expect("R, Z I")
			client.Send(c.request)
			_, err := requests.Receive()
			check(t, err)
			server.Send(c.answers...)
			client.Expect(strings.TrimPrefix(c.passed+", E 08P01, EOF", ", "))
		})
	}
}

func TestServerThatHangsUpIsReported(t *testing.T) {
	client, server, requests := mockSession(t)
	exchangeToken(t, client, server, requests, &rawRequest{method: pgproto3.AuthTypeGSS})
	server.Send(&pgproto3.AuthenticationOk{}, ready)
	client.Expect("R, Z I")
	check(t, server.Conn.Close())
	client.Expect("E 08006, EOF")
}
