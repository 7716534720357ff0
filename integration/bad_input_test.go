package integration

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func TestStartUpErrorsNameTheCause(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, clinicFixture)

	// A server that hangs up stands for an unreachable database, and its port for one in use.
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	taken := listener.Addr().String()

	for name, c := range map[string]struct {
		config string
		want   []string
	}{
		"unknown key":    {"tables: {}\nunclasified: deny\n", []string{"consentproxy.yaml:2", "unclasified", "unclassified"}},
		"unknown class":  {"tables:\n  patients:\n    default: secret\n", []string{"consentproxy.yaml:3", "secret", "sensitive"}},
		"unknown table":  {"tables:\n  patient: {default: pii}\n", []string{"consentproxy.yaml:2", "patient", "patients"}},
		"unknown column": {"tables:\n  patients:\n    columns:\n      emial: pii\n", []string{"consentproxy.yaml:4", "emial", "email"}},
		"port in use":    {clinicTables + "listen: " + taken, []string{taken, "in use", "listen"}},
		"no database":    {clinicTables + "database: " + (&endpoint{addr: taken, database: db.name}).url(proxyRole), []string{taken, "database"}},
		"wrong password": {
			clinicTables + "database: " + strings.Replace(db.url(proxyRole), passwordOf(proxyRole), "mistyped", 1),
			[]string{"password", proxyRole},
		},
	} {
		t.Run(name, func(t *testing.T) {
			out := db.configure(t, c.config).cli(t, "serve")
			if out.exitCode == 0 {
				t.Error("serve succeeded")
			}
			wantContains(t, out.stderr, c.want...)
			wantAbsent(t, out.stderr, "mistyped", passwordOf(proxyRole))
		})
	}
}

func TestMalformedMessagesEndOneConnection(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	bystander := p.connect(t, login{purpose: "contractual"})
	bystander.exec(`BEGIN`)

	framed := func(kind, body string) string {
		return string(binary.BigEndian.AppendUint32([]byte(kind), uint32(len(body)+4))) + body
	}
	// wantHangUp also sends Sync and Terminate, since PostgreSQL survives some malformed messages.
	wantHangUp := func(t *testing.T, conn net.Conn, data string) {
		check(t, conn.SetDeadline(time.Now().Add(patience/3)))
		_, _ = io.WriteString(conn, data+framed("S", "")+framed("X", "")) // the proxy may hang up first
		reply, err := io.ReadAll(conn)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("the connection stayed open")
		}
		wantAbsent(t, string(reply), secretMark)
		bystander.wantRows(selectSSN, "SECRET-1")
	}

	for name, data := range map[string]string{
		"not PostgreSQL":     "GET / HTTP/1.1\r\n\r\n",
		"too short":          "\x00\x00\x00\x03",
		"too long":           "\x7f\xff\xff\xff\x00\x03\x00\x00",
		"unknown version":    framed("", "\x00\x09\x00\x00\x00"),
		"unterminated name":  framed("", "\x00\x03\x00\x00user"),
		"name without value": framed("", "\x00\x03\x00\x00user\x00"),
	} {
		t.Run("at start-up/"+name, func(t *testing.T) {
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.addr)
			check(t, err)
			defer conn.Close()
			wantHangUp(t, conn, data)
		})
	}

	parse, execute := framed("P", "\x00"+selectSSN+"\x00\x00\x00"), framed("E", "\x00\x00\x00\x00\x00")
	for name, data := range map[string]string{
		"unknown type":             framed("?", ""),
		"length below four":        "Q\x00\x00\x00\x01",
		"negative length":          "Q\xff\xff\xff\xff",
		"empty Query":              framed("Q", ""),
		"unterminated Query":       framed("Q", selectSSN),
		"text after a terminator":  framed("Q", "SELECT 1\x00;"+selectSSN+"\x00"),
		"truncated Parse":          framed("P", "name"),
		"Parse with missing types": framed("P", "\x00SELECT 1\x00\xff\xff"),
		"truncated Bind":           parse + framed("B", "\x00\x00\x00\x09") + execute,
		"Bind with a bad length":   parse + framed("B", "\x00\x00\x00\x00\x00\x01\xff\xff\xff\xfe\x00\x00") + execute,
		"Bind with a long value":   parse + framed("B", "\x00\x00\x00\x00\x00\x01\x7f\xff\xff\xff") + execute,
		"empty Execute":            parse + framed("E", ""),
		"empty Describe":           framed("D", ""),
		"Close of nothing":         framed("C", "Z\x00"),
		"truncated FunctionCall":   framed("F", "\x00\x00"),
		"password after login":     framed("p", "again\x00"),
		"CopyData outside COPY":    framed("d", framed("Q", selectSSN+"\x00")),
	} {
		t.Run("after login/"+name, func(t *testing.T) {
			wantHangUp(t, p.connect(t, login{}).conn.Conn(), data)
		})
	}
}
