package schema

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strconv"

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
		target = "getdatabaseencoding()"
	}
	return fmt.Sprintf("encode(convert_to(%s::text, %s), 'base64')", jsonSQL, target)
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

// keyFields is the number of fields that source.selectKey selects.
const keyFields = 5

func parseKey(fields [][]byte) (key partKey, version int64, err error) {
	if len(fields) != keyFields {
		return key, 0, errMalformed
	}
	var n [keyFields]int64
	for i, field := range fields {
		if n[i], err = strconv.ParseInt(string(field), 10, 64); err != nil || i < 3 && n[i] < 0 {
			return key, 0, errMalformed
		}
	}
	if n[1] >= int64(len(sources)) {
		return key, 0, errMalformed
	}
	return partKey{object: object(n[0]), source: int(n[1]), id: object(n[2]).oid(), sub: n[3]}, n[4], nil
}

func (c codec) parsePart(row [][]byte) (*part, error) {
	if len(row) != keyFields+1 {
		return nil, errMalformed
	}
	key, version, err := parseKey(row[:keyFields])
	if err != nil {
		return nil, err
	}
	s := &sources[key.source]
	p := &part{partKey: key, version: version, Detail: s.detail()}
	if err := c.decode(row[keyFields], p); err != nil {
		return nil, fmt.Errorf("row %d of %s: %w", key.id, s.catalog, err)
	}
	if s.texts != "" && p.Texts == nil {
		p.state = textsMissing
	}
	return p, nil
}

// parseIndex reads a number from 0 up to, but not including, limit.
func parseIndex(field []byte, limit int) (int, error) {
	n, err := strconv.Atoi(string(field))
	if err != nil || n < 0 || n >= limit {
		return 0, errMalformed
	}
	return n, nil
}
