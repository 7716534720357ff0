package wire

import (
	"bytes"
	"encoding/binary"
	"io"
	"maps"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

func bodyOf(f *testing.F, msg pgproto3.Message) []byte {
	encoded, err := msg.Encode(nil)
	if err != nil {
		f.Fatal(err)
	}
	return encoded[headerSize:]
}

func significant(name string) string { return name[:min(len(name), maxNameBytes)] }

// FuzzClientMessage reads the same bytes as each kind of message, and holds the result against pgproto3's.
func FuzzClientMessage(f *testing.F) {
	f.Add([]byte("user\x00app\x00options\x00-c a.b=c\\ d --x-y=1 -cz=2\x00_pq_.e\x00\x00A.b\x00f\x00\x00"))
	f.Add(bodyOf(f, &pgproto3.Parse{Name: "s", Query: "SELECT $1", ParameterOIDs: []uint32{25, 0}}))
	f.Add(bodyOf(f, &pgproto3.Bind{DestinationPortal: "p", PreparedStatement: "s", ParameterFormatCodes: []int16{1}, Parameters: [][]byte{{1}, nil, {}}}))
	f.Add(bodyOf(f, &pgproto3.Describe{ObjectType: 'S', Name: "s"}))
	f.Fuzz(func(t *testing.T, body []byte) {
		checkStartup(t, body)
		var c Conn
		var parse pgproto3.Parse
		if c.decodeParse(body, false) == nil && (parse.Decode(body) != nil || significant(parse.Name) != c.parse.Name ||
			parse.Query != c.parse.Text.String() || !slices.Equal(parse.ParameterOIDs, c.parse.ParameterTypes)) {
			t.Errorf("read %+v, want %+v", c.parse, parse)
		}
		var describe pgproto3.Describe
		if kind, name, err := c.decodeTarget('D', body); err == nil && (describe.Decode(body) != nil || kind != describe.ObjectType || name != significant(describe.Name)) {
			t.Errorf("read %c %q, want %+v", kind, name, describe)
		}
		checkBind(t, &c, body)
	})
}

func checkStartup(t *testing.T, body []byte) {
	startup, err := parseStartup(newestVersion, body)
	if err != nil {
		return
	}
	encoded, err := startup.encode()
	var sent pgproto3.StartupMessage
	if err != nil || sent.Decode(encoded[4:]) != nil || !maps.Equal(sent.Parameters, startup.Parameters) {
		t.Errorf("judged %q, but the server gets %q: %v", startup.Parameters, sent.Parameters, err)
	}
	own, hasOwn := startup.Parameters["a.b"]
	if value, _ := startup.Setting("A.B"); hasOwn && value != own {
		t.Errorf("the setting is %q, want %q", value, own)
	}
}

func checkBind(t *testing.T, c *Conn, body []byte) {
	var want pgproto3.Bind
	valid, err := want.Decode(body) == nil, c.decodeBind(body, true)
	if valid && (err != nil || c.bind.Portal != significant(want.DestinationPortal) || c.bind.Statement != significant(want.PreparedStatement)) {
		t.Fatalf("read %+v and %v, want %+v", c.bind, err, want)
	}
	for i := range min(len(want.Parameters), 50) + 1 {
		value, ok := c.bind.Parameter(i)
		if valid && (ok != (i < len(want.Parameters)) || ok && !bytes.Equal(value, want.Parameters[i])) {
			t.Errorf("parameter %d of %+v is %q, %t", i, want, value, ok)
		}
	}
}

// FuzzServerReport frames an error that arrives in pieces of any size.
func FuzzServerReport(f *testing.F) {
	f.Add(bodyOf(f, &pgproto3.ErrorResponse{Severity: "FATAL", SeverityUnlocalized: "FATAL", Code: "57P01", Message: "é", Position: 3}), uint8(2))
	f.Fuzz(func(t *testing.T, body []byte, piece uint8) {
		message := append(binary.BigEndian.AppendUint32([]byte{'E'}, uint32(4+len(body))), body...)
		stream := bytes.NewReader(append(slices.Clone(message), "Z\x00\x00\x00\x05I"...))
		c := Conn{fromServer: newReader(func(p []byte) (int, error) { return io.LimitReader(stream, 1+int64(piece)).Read(p) })}
		kind, size, err := c.fromServer.header()
		if err != nil || size != len(message) {
			t.Fatalf("a message of %d bytes has size %d: %v", len(message), size, err)
		}
		var want pgproto3.ErrorResponse
		valid := want.Decode(body) == nil
		got, err := c.takeReport(kind, size)
		if len(body) < maxFieldBytes && (valid != (err == nil) || valid && (got.Code != want.Code || got.Message != want.Message || got.Detail != want.Detail)) {
			t.Errorf("read %+v and %v, want %+v", got, err, want)
		}
		if isFatal(message) && !bytes.Contains(body, []byte("VFATAL")) && !bytes.Contains(body, []byte("VPANIC")) {
			t.Errorf("%q is taken for fatal", body)
		}
		if next, _, err := c.fromServer.header(); next != 'Z' {
			t.Errorf("the next message is %q: %v", next, err)
		}
	})
}
