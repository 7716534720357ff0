package proxy

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/wire"
)

// errFailed says that the server has failed, or is skipping, a message of this batch. The client gets
// that error in place of its own statement's answer.
var errFailed = errors.New("the server has reported an error")

var (
	// ownName names the proxy's own statement and portal. The unnamed ones are the client's.
	ownName = "consentproxy " + rand.Text()
	unseen  = &wire.Reply{Hide: true, HideReady: true}
)

type errorHook = func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse

// parseHidden has the server parse a text and no more, under the proxy's own name.
func (s *session) parseHidden(sql string, parameterTypes []uint32, reply *wire.Reply) error {
	s.asked = true
	// An earlier failure may have skipped the Close that followed.
	return cmp.Or(
		s.conn.Send(&pgproto3.Close{ObjectType: 'S', Name: ownName}, unseen),
		s.conn.Send(&pgproto3.Parse{Name: ownName, Query: sql, ParameterOIDs: parameterTypes}, reply),
	)
}

// runHidden sends a statement of the proxy's own, of which the client sees only an error. It neither
// waits nor sends a Sync, so it fits into any pipeline.
func (s *session) runHidden(sql string, onError errorHook, result *wire.Reply) error {
	step := &wire.Reply{Hide: true, Error: onError}
	return cmp.Or(
		s.conn.Send(&pgproto3.Close{ObjectType: 'P', Name: ownName}, unseen),
		s.parseHidden(sql, nil, step),
		s.conn.Send(&pgproto3.Bind{DestinationPortal: ownName, PreparedStatement: ownName}, step),
		s.conn.Send(&pgproto3.Execute{Portal: ownName}, cmp.Or(result, step)),
		s.conn.Send(&pgproto3.Close{ObjectType: 'P', Name: ownName}, unseen),
		s.conn.Send(&pgproto3.Close{ObjectType: 'S', Name: ownName}, unseen),
	)
}

// await waits for everything sent, and returns errFailed if the batch has failed.
func (s *session) await() error {
	if err := s.conn.Drain(); err != nil {
		return err
	}
	if s.conn.Skipping() {
		return errFailed
	}
	return nil
}

// ask runs a query of the proxy's own, and returns its rows.
func (s *session) ask(sql string) ([][][]byte, error) {
	var rows [][][]byte
	keep := func(values [][]byte) {
		row := make([][]byte, len(values))
		for i, value := range values {
			row[i] = bytes.Clone(value)
		}
		rows = append(rows, row)
	}
	if err := cmp.Or(s.runHidden(sql, nil, &wire.Reply{Hide: true, Row: keep}), s.await()); err != nil {
		return nil, err
	}
	return rows, nil
}

// askPlain is askText for a session whose client and server both use UTF-8.
func (s *session) askPlain(from string, expressions ...string) ([][]string, error) {
	rows, err := s.ask("SELECT " + strings.Join(expressions, ", ") + " " + from)
	texts := make([][]string, len(rows))
	for i, row := range rows {
		texts[i] = make([]string, len(expressions))
		for j := range min(len(row), len(expressions)) {
			texts[i][j] = string(row[j])
		}
	}
	return texts, err
}

// askText is ask for texts, which it gets in UTF-8 whatever the client's encoding. NULL reads as "".
func (s *session) askText(from string, expressions ...string) ([][]string, error) {
	encoding := "UTF8"
	if s.proxy.catalog.Snapshot().Schema().Encoding() == "SQL_ASCII" {
		encoding = "SQL_ASCII" // its bytes may be anything
	}
	fields := make([]string, len(expressions))
	for i, expression := range expressions {
		fields[i] = "pg_catalog.encode(pg_catalog.convert_to((" + expression + ")::pg_catalog.text, '" + encoding + "'), 'hex')"
	}
	rows, err := s.ask("SELECT " + strings.Join(fields, ", ") + " " + from)
	texts := make([][]string, len(rows))
	for i, row := range rows {
		texts[i] = make([]string, len(expressions))
		for j := range min(len(row), len(expressions)) {
			decoded, malformed := hex.AppendDecode(nil, row[j])
			texts[i][j], err = string(decoded), cmp.Or(err, malformed)
		}
	}
	return texts, err
}

// release ends the implicit transaction of the proxy's own messages, unless the client's share it. Some
// statements refuse to run in a transaction that has already run another.
func (s *session) release() error {
	if !s.asked || s.midBatch {
		return nil
	}
	if err := s.await(); err != nil {
		return err
	}
	if s.asked = false; s.conn.TxStatus() == inBlock {
		return nil
	}
	return s.conn.Send(&pgproto3.Sync{}, unseen)
}
