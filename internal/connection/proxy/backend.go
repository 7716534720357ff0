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

// The transaction states of ReadyForQuery.
const (
	idle    = 'I'
	inBlock = 'T'
	aborted = 'E'
)

// The kinds of object that Close and Describe name.
const (
	statementKind = 'S'
	portalKind    = 'P'
)

// errFailed says that the server has failed, or is skipping, a message of this batch. The client gets
// that error in place of its own statement's answer.
var errFailed = errors.New("the server has reported an error")

// untilSync drops errFailed. The client has its error then, and the server skips everything up to the client's Sync.
func untilSync(err error) error {
	if errors.Is(err, errFailed) {
		return nil
	}
	return err
}

var (
	// ownName names the proxy's own statement and portal. The unnamed ones are the client's.
	ownName = "consentproxy " + rand.Text()
	// hiddenReply keeps all of an answer from the client, except errors and notices.
	hiddenReply = &wire.Reply{Hide: true, HideReady: true}
)

type errorHook = func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse

// backend is the connection to PostgreSQL. It knows where the conversation stands, and slips the proxy's own
// hidden statements in between the client's. A batch is the messages up to a Sync, or one simple query.
type backend struct {
	conn     *wire.Conn
	encoding string // server_encoding

	batch            int  // counts the batches
	midBatch         bool // a Bind or Execute of the client's awaits its Sync, which the proxy must not send early
	hiddenUnsynced   bool // hidden messages await a Sync
	inBlock          bool // BEGIN has been sent, and no COMMIT or ROLLBACK; only a guess, since either may fail
	endedTransaction bool // a transaction has ended since the last ReadyForQuery that the proxy held back
	mayHoldUnnamed   bool // the client has parsed an unnamed statement
	syncsQueries     bool // each hidden query ends its transaction, in the same round trip

	unanswered workload // of the client's statements; it may overstate
	otherWork  int      // counts the statements that are more than plain reads
}

// noteWork follows a statement of the client's that has been sent.
func (b *backend) noteWork(work workload) {
	if b.unanswered = max(b.unanswered, work); work == otherWork {
		b.otherWork++
	}
}

// sent is a message whose outcome matters.
type sent struct {
	reply *wire.Reply // nil once it has succeeded
	batch int
}

// hasSucceeded reports whether the next message can rely on an earlier one. A pending message of the same batch
// counts as a success, since its failure would make the server skip the next.
func (b *backend) hasSucceeded(message sent) (bool, error) {
	if message.reply == nil {
		return true, nil
	}
	if message.reply.Outcome() == wire.Pending && message.batch != b.batch {
		if err := b.conn.Drain(); err != nil {
			return false, err
		}
	}
	outcome := message.reply.Outcome()
	return outcome == wire.Succeeded || outcome == wire.Pending, nil
}

// await waits for everything sent, and returns errFailed if the batch has failed.
func (b *backend) await() error {
	if err := b.conn.Drain(); err != nil {
		return err
	}
	if b.conn.Skipping() {
		return errFailed
	}
	return nil
}

// endBatch notes that a Sync or a simple query has been sent.
func (b *backend) endBatch() {
	b.batch++
	b.midBatch, b.hiddenUnsynced = false, false
}

// syncIfNeeded sends a hidden Sync if any extended message awaits one, and waits for its answer.
func (b *backend) syncIfNeeded() error {
	if !b.conn.Unsynced() {
		return nil
	}
	b.hiddenUnsynced = false
	return cmp.Or(b.conn.Send(&pgproto3.Sync{}, hiddenReply), b.conn.Drain())
}

// endHiddenTransaction ends the implicit transaction of hidden messages, unless the client's messages share it.
// Some statements, such as VACUUM, refuse to run in a transaction that has already run another.
func (b *backend) endHiddenTransaction() error {
	if !b.hiddenUnsynced || b.midBatch {
		return nil
	}
	if err := b.await(); err != nil {
		return err
	}
	if b.hiddenUnsynced = false; b.conn.TxStatus() == inBlock {
		return nil
	}
	return b.conn.Send(&pgproto3.Sync{}, hiddenReply)
}

// closeHidden closes a statement or portal. The name is in the client's encoding.
func (b *backend) closeHidden(kind byte, name string) error {
	b.hiddenUnsynced = true
	return b.conn.Send(&pgproto3.Close{ObjectType: kind, Name: name}, hiddenReply)
}

// parseHidden has the server parse a text under ownName, without running it.
func (b *backend) parseHidden(sql string, parameterTypes []uint32, reply *wire.Reply) error {
	return cmp.Or(
		b.closeHidden(statementKind, ownName), // the server skips the closing of a statement that has failed
		b.conn.Send(&pgproto3.Parse{Name: ownName, Query: sql, ParameterOIDs: parameterTypes}, reply),
	)
}

// runHidden sends a statement of the proxy's own, of which the client sees only an error. It neither
// waits nor sends a Sync, so it fits into any pipeline.
func (b *backend) runHidden(sql string, onError errorHook, result *wire.Reply, parameters ...[]byte) error {
	step := &wire.Reply{Hide: true, Error: onError}
	return cmp.Or(
		b.closeHidden(portalKind, ownName),
		b.parseHidden(sql, nil, step),
		b.conn.Send(&pgproto3.Bind{DestinationPortal: ownName, PreparedStatement: ownName, Parameters: parameters}, step),
		b.conn.Send(&pgproto3.Execute{Portal: ownName}, cmp.Or(result, step)),
		b.closeHidden(portalKind, ownName),
		b.closeHidden(statementKind, ownName),
	)
}

// runTransactionCommand runs a hidden BEGIN, COMMIT or ROLLBACK as a simple query, and waits for it.
func (b *backend) runTransactionCommand(sql string) error {
	if err := b.endHiddenTransaction(); err != nil {
		return err
	}
	reply := &wire.Reply{Hide: true, HideReady: true}
	if err := cmp.Or(b.conn.Send(&pgproto3.Query{String: sql}, reply), b.conn.Drain()); err != nil {
		return err
	}
	b.batch++
	if b.midBatch = false; reply.Outcome() != wire.Succeeded {
		return errFailed
	}
	return nil
}

// query runs a hidden query, and returns its rows.
func (b *backend) query(sql string) ([][][]byte, error) {
	rows, err := b.sendQuery(sql)()
	return rows, cmp.Or(err, b.await())
}

// sendQuery sends a hidden query, and returns the function that waits for its rows.
func (b *backend) sendQuery(sql string, parameters ...[]byte) func() ([][][]byte, error) {
	var rows [][][]byte
	keep := func(values [][]byte) {
		row := make([][]byte, len(values))
		for i, value := range values {
			row[i] = bytes.Clone(value)
		}
		rows = append(rows, row)
	}
	result := &wire.Reply{Hide: true, Row: keep}
	err := b.runHidden(sql, nil, result, parameters...)
	if err == nil && b.syncsQueries {
		err = b.syncIfNeeded()
	}
	return func() ([][][]byte, error) {
		if err == nil && result.Outcome() != wire.Succeeded {
			err = b.await()
		}
		if err == nil && result.Outcome() != wire.Succeeded {
			err = errFailed
		}
		if err != nil {
			return nil, err
		}
		return rows, nil
	}
}

// selectRaw runs "SELECT expressions from", and returns the values in the client's encoding. NULL reads as "".
func (b *backend) selectRaw(from string, expressions ...string) ([][]string, error) {
	rows, err := b.query("SELECT " + strings.Join(expressions, ", ") + " " + from)
	texts := make([][]string, len(rows))
	for i, row := range rows {
		texts[i] = make([]string, len(expressions))
		for j := range min(len(row), len(expressions)) {
			texts[i][j] = string(row[j])
		}
	}
	return texts, err
}

// selectText is selectRaw with the values in UTF-8, whatever the client's encoding.
func (b *backend) selectText(from string, expressions ...string) ([][]string, error) {
	target := "UTF8"
	if b.encoding == "SQL_ASCII" {
		target = "SQL_ASCII" // its bytes may be anything
	}
	fields := make([]string, len(expressions))
	for i, expression := range expressions {
		fields[i] = "pg_catalog.encode(pg_catalog.convert_to((" + expression + ")::pg_catalog.text, '" + target + "'), 'hex')"
	}
	rows, err := b.selectRaw(from, fields...)
	for _, row := range rows {
		for i, value := range row {
			decoded, malformed := hex.DecodeString(value)
			row[i], err = string(decoded), cmp.Or(err, malformed)
		}
	}
	return rows, err
}
