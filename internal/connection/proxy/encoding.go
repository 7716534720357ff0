package proxy

import (
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/text/encoding/charmap"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// singleByte holds the encodings in which each byte is one character, under PostgreSQL's names.
var singleByte = map[string]*charmap.Charmap{
	"LATIN1": charmap.ISO8859_1, "LATIN2": charmap.ISO8859_2, "LATIN3": charmap.ISO8859_3, "LATIN4": charmap.ISO8859_4,
	"LATIN5": charmap.ISO8859_9, "LATIN6": charmap.ISO8859_10, "LATIN7": charmap.ISO8859_13, "LATIN8": charmap.ISO8859_14,
	"LATIN9": charmap.ISO8859_15, "LATIN10": charmap.ISO8859_16,
	"ISO_8859_5": charmap.ISO8859_5, "ISO_8859_6": charmap.ISO8859_6, "ISO_8859_7": charmap.ISO8859_7, "ISO_8859_8": charmap.ISO8859_8,
	"KOI8R": charmap.KOI8R, "WIN866": charmap.CodePage866, "WIN874": charmap.Windows874,
	"WIN1250": charmap.Windows1250, "WIN1251": charmap.Windows1251, "WIN1252": charmap.Windows1252, "WIN1253": charmap.Windows1253,
	"WIN1254": charmap.Windows1254, "WIN1255": charmap.Windows1255, "WIN1256": charmap.Windows1256, "WIN1257": charmap.Windows1257,
	"WIN1258": charmap.Windows1258,
}

// encoding converts between a client's bytes and UTF-8.
type encoding struct {
	name     string
	readable bool
	table    *charmap.Charmap // nil where the bytes need no conversion
}

func (s *session) encodingNamed(client string) encoding {
	// Where either side has SQL_ASCII, the server converts nothing.
	server := s.proxy.catalog.Snapshot().Schema().Encoding()
	if client == "SQL_ASCII" {
		client = server
	}
	e := encoding{name: client, table: singleByte[client]}
	if e.readable = e.table != nil || client == "UTF8" || client == "UNICODE" || client == "SQL_ASCII"; server == "SQL_ASCII" {
		e.table = nil
	}
	return e
}

func (e encoding) denial() *enforce.Denial {
	return &enforce.Denial{
		Reason: enforce.Unanalyzable, Message: "client_encoding " + e.name + " cannot be read safely",
		Hint: "Use UTF8, or an encoding with one byte for each character, such as LATIN1 or WIN1252.",
	}
}

// unmapped is where the bytes go that stand for no character, so that they stay apart and can be sent back.
const unmapped = 0xF700

func (e encoding) decode(raw string) string {
	if e.table == nil || sqltext.IsASCII(raw) {
		return raw
	}
	var text strings.Builder
	for i := range len(raw) {
		r := e.table.DecodeByte(raw[i])
		if back, ok := e.table.EncodeRune(r); !ok || back != raw[i] {
			r = unmapped + rune(raw[i])
		}
		text.WriteRune(r)
	}
	return text.String()
}

// encode writes ? for a character that the encoding lacks, and then reports false.
func (e encoding) encode(text string) (raw string, whole bool) {
	if e.table == nil || sqltext.IsASCII(text) {
		return text, true
	}
	out, whole := make([]byte, 0, len(text)), true
	for _, r := range text {
		b, ok := e.table.EncodeRune(r)
		if r >= unmapped+0x80 && r <= unmapped+0xFF {
			b = byte(r - unmapped)
		} else if !ok {
			b, whole = '?', false
		}
		out = append(out, b)
	}
	return string(out), whole
}

// lexing is how the server reads a client's bytes.
type lexing struct {
	encoding
	backslashEscapes bool
}

// plain reports whether a text reads the same under all settings.
func plain(text string) bool { return sqltext.IsASCII(text) && !strings.Contains(text, `\`) }

// lexing returns how the server will read the next message.
func (s *session) lexing() (lexing, error) {
	if s.settings.dirty || s.settings.unsettled {
		if s.midBatch { // the server reports changes only when the batch ends
			err := s.refresh()
			return lexing{s.encodingNamed(s.state.encoding), s.state.backslashEscapes}, err
		}
		if err := s.await(); err != nil {
			return lexing{}, err
		}
	}
	return lexing{s.encodingNamed(s.conn.Parameter("client_encoding")), s.conn.Parameter("standard_conforming_strings") != "on"}, nil
}

// key returns a statement's or portal's name as SQL spells it, since both can name the same one.
func (s *session) key(raw string) (string, error) {
	if sqltext.IsASCII(raw) {
		return raw, nil
	}
	how, err := s.lexing()
	if err == nil && !how.readable {
		err = &pgconn.PgError{Code: "0A000", Message: messagePrefix + how.denial().Message, Hint: how.denial().Hint}
	}
	name := how.decode(raw)
	if s.snapshot().Schema().Encoding() == "UTF8" {
		name = name[:min(len(name), sqltext.MaxIdentifier)]
	}
	return name, err
}

// read turns a client's statement into a source.
func (s *session) read(raw string, parameterTypes []uint32) (*source, error) {
	src := &source{}
	src.ParameterTypes = parameterTypes
	return src, s.readInto(src, raw)
}

func (s *session) readInto(src *source, raw string) error {
	if src.SQL = raw; plain(raw) {
		return nil
	}
	how, err := s.lexing()
	src.SQL, src.BackslashEscapes = how.decode(raw), how.backslashEscapes
	if !how.readable && !sqltext.IsASCII(raw) {
		src.unreadable = how.denial()
	}
	return err
}
