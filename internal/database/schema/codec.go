package schema

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"

	"golang.org/x/text/encoding/charmap"
)

// gappedEncodings have bytes without a Unicode equivalent, at which the server's own conversion fails.
var gappedEncodings = map[string]*charmap.Charmap{
	"WIN874": charmap.Windows874, "WIN1250": charmap.Windows1250, "WIN1251": charmap.Windows1251,
	"WIN1252": charmap.Windows1252, "WIN1253": charmap.Windows1253, "WIN1254": charmap.Windows1254,
	"WIN1255": charmap.Windows1255, "WIN1257": charmap.Windows1257, "WIN1258": charmap.Windows1258,
	"LATIN3": charmap.ISO8859_3, "ISO_8859_6": charmap.ISO8859_6, "ISO_8859_7": charmap.ISO8859_7,
	"ISO_8859_8": charmap.ISO8859_8,
}

// codec carries JSON from a server with this encoding as base64, which no client_encoding alters.
type codec string

func (c codec) encodeSQL(jsonSQL string) string {
	target := "'UTF8'"
	if c == "SQL_ASCII" || gappedEncodings[string(c)] != nil {
		target = "pg_catalog.getdatabaseencoding()"
	}
	return fmt.Sprintf("pg_catalog.encode(pg_catalog.convert_to(%s::pg_catalog.text, %s), 'base64')", jsonSQL, target)
}

// decode yields valid UTF-8: encoding/json replaces whatever else an SQL_ASCII database holds.
func (c codec) decode(field []byte, into any) error {
	text, err := base64.StdEncoding.AppendDecode(nil, field)
	if encoding := gappedEncodings[string(c)]; err == nil && encoding != nil {
		text, err = encoding.NewDecoder().Bytes(text)
	}
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

// keyFields is the number of fields that readSQL selects for a partKey.
const keyFields = 4

func (c codec) parsePart(row [][]byte) (*part, error) {
	if len(row) != keyFields+1 {
		return nil, errMalformed
	}
	n, err := parseNumbers(row[:keyFields])
	if err != nil || n[1] < 0 || n[1] >= int64(len(sources)) || sources[n[1]].detail == nil {
		return nil, errMalformed
	}
	s := &sources[n[1]]
	p := &part{partKey: partKey{object: object(n[0]), source: int(n[1]), id: object(n[2]).oid(), sub: n[3]}, Detail: s.detail()}
	if err := c.decode(row[keyFields], p); err != nil {
		return nil, fmt.Errorf("row %d of %s: %w", p.id, s.catalog, err)
	}
	// The server prints nothing for a rule of which an old snapshot shows two versions.
	_, isRule := p.Detail.(*ruleRow)
	p.lacksTexts = s.texts != "" && p.Texts == nil || isRule && strings.TrimSpace(p.text(0)) == ""
	if index, ok := p.Detail.(*indexRow); ok && !index.Computed { // it has none, locked or not
		p.Texts, p.lacksTexts = nil, false
	}
	return p, nil
}
