package proxy

import (
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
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

// encodingBetween returns the conversion for a client_encoding and a server_encoding.
func encodingBetween(client, server string) encoding {
	// Where either side has SQL_ASCII, the server converts nothing.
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

// unmapped starts the private-use runes for bytes that stand for no character, so that those can be converted back.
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

// encodeError converts an error that the proxy has written.
func (e encoding) encodeError(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
	response.Message, _ = e.encode(response.Message)
	response.Hint, _ = e.encode(response.Hint)
	return response
}
