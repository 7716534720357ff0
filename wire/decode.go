package wire

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf8"
	"unsafe"
)

// Requests are decoded here and not by pgproto3, which allocates for every
// field and accepts trailing bytes that the server refuses.

const (
	// maxNameBytes is how much of a name PostgreSQL looks at (NAMEDATALEN - 1).
	maxNameBytes = 63
	// maxKeptNames bounds the names that a connection keeps to avoid allocating.
	maxKeptNames = 128
)

var nul = []byte{0}

// Text is the SQL of a Query or Parse.
type Text struct {
	bytes []byte
	own   bool // nothing will write to its memory again
}

// Bytes returns the text without copying it. They must not be changed or kept.
func (t Text) Bytes() []byte { return t.bytes }

// String returns the text to keep. A large one is not held twice.
func (t Text) String() string {
	if t.own {
		return unsafe.String(unsafe.SliceData(t.bytes), len(t.bytes))
	}
	return string(t.bytes)
}

// Parse is a client's Parse message.
type Parse struct {
	Name           string
	Text           Text
	ParameterTypes []uint32
}

// Bind is a client's Bind message.
type Bind struct {
	Portal    string
	Statement string

	rest []byte // what follows the names; nil if the message is streamed
}

// Parameter returns the value for $(i+1) as the client sent it, in text or
// binary format; NULL is nil. It reports false if there is no such value, or if
// the message is larger than 16 KiB and so is streamed unread.
func (b *Bind) Parameter(i int) (value []byte, ok bool) {
	formats, rest, ok := cutCount(b.rest)
	if !ok || len(rest) < 2*formats {
		return nil, false
	}
	count, rest, ok := cutCount(rest[2*formats:])
	if !ok || i < 0 || i >= count {
		return nil, false
	}
	for range i + 1 {
		if value, rest, ok = cutValue(rest); !ok {
			return nil, false
		}
	}
	return value, true
}

func cutCount(b []byte) (count int, rest []byte, ok bool) {
	if len(b) < 2 {
		return 0, nil, false
	}
	return int(binary.BigEndian.Uint16(b)), b[2:], true
}

func cutValue(b []byte) (value, rest []byte, ok bool) {
	const null = 1<<32 - 1
	if len(b) < 4 {
		return nil, nil, false
	}
	length, rest := binary.BigEndian.Uint32(b), b[4:]
	if length == null {
		return nil, rest, true
	}
	if int64(length) > int64(len(rest)) {
		return nil, nil, false
	}
	return rest[:length:length], rest[length:], true
}

func (c *Conn) decodeBind(body []byte, whole bool) error {
	portal, rest, err := c.cutName('B', body)
	if err != nil {
		return err
	}
	statement, rest, err := c.cutName('B', rest)
	if err != nil {
		return err
	}
	if !whole {
		rest = nil
	}
	c.bind = Bind{Portal: portal, Statement: statement, rest: rest}
	return nil
}

// decodeTarget reads a Describe or a Close.
func (c *Conn) decodeTarget(kind byte, body []byte) (target byte, name string, err error) {
	if len(body) == 0 || body[0] != 'S' && body[0] != 'P' {
		return 0, "", malformed(kind)
	}
	name, rest, err := c.cutName(kind, body[1:])
	if err == nil && len(rest) > 0 {
		err = malformed(kind)
	}
	return body[0], name, err
}

func (c *Conn) decodeParse(body []byte, own bool) error {
	name, rest, err := c.cutName('P', body)
	if err != nil {
		return err
	}
	sql, rest, _ := bytes.Cut(rest, nul)
	count, rest, ok := cutCount(rest)
	if !ok || len(rest) != 4*count {
		return malformed('P')
	}
	c.parse = Parse{Name: name, Text: Text{sql, own}, ParameterTypes: c.parameterTypes[:0]}
	for oid := range slices.Chunk(rest, 4) {
		c.parse.ParameterTypes = append(c.parse.ParameterTypes, binary.BigEndian.Uint32(oid))
	}
	return nil
}

// cutName reads the name of a statement or portal as the server will.
func (c *Conn) cutName(kind byte, b []byte) (name string, rest []byte, err error) {
	if len(b) > 0 && b[0] == 0 {
		return "", b[1:], nil
	}
	raw, rest, ok := bytes.Cut(b, nul)
	if !ok {
		return "", nil, malformed(kind)
	}
	raw = raw[:min(len(raw), maxNameBytes)]
	if !isASCII(raw) && c.convertsText() {
		// The server compares names after converting them, so two that differ
		// here could be one there.
		return "", nil, withHint(
			fatal(codeNotSupported, "the name of a statement or portal must be ASCII when client_encoding differs from server_encoding"),
			"Use an ASCII name, or the server's encoding.")
	}
	if c.lastName == string(raw) {
		return c.lastName, rest, nil
	}
	name, ok = c.names[string(raw)]
	if !ok {
		if c.names == nil || len(c.names) == maxKeptNames {
			c.names = map[string]string{}
		}
		name = string(raw)
		c.names[name] = name
	}
	c.lastName = name
	return name, rest, nil
}

func (c *Conn) convertsText() bool {
	client, server := c.Parameter("client_encoding"), c.Parameter("server_encoding")
	return client != server && client != "SQL_ASCII" && server != "SQL_ASCII"
}

func isASCII(b []byte) bool {
	return !slices.ContainsFunc(b, func(c byte) bool { return c >= utf8.RuneSelf })
}
