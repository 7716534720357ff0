package wire

import (
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgproto3"
)

// Handler decides what one connection's requests become. Every call comes from
// the goroutine that reads the client. The message at hand reaches the server
// only if the Handler calls [Conn.Forward]. An error ends the connection, as
// one from [Options.Admit] does.
//
// Strings may be kept. Names of statements and portals are cut to the 63 bytes
// by which the server tells them apart.
type Handler interface {
	// Ready runs after login, before the client's first ReadyForQuery.
	Ready(*Conn) error
	// The arguments of Query, Parse and Bind are valid only during the call.
	Query(Text) error
	Parse(*Parse) error
	Bind(*Bind) error
	// Describe's kind is 'S' for a statement or 'P' for a portal.
	Describe(kind byte, name string) error
	Execute(portal string) error
	// Close's kind is 'S' for a statement or 'P' for a portal.
	Close(kind byte, name string) error
	FunctionCall(oid uint32) error
	Sync() error
	// Oversized reports a Query ('Q') or Parse ('P') that was discarded, being
	// over MaxStatementBytes or finding no room in MemoryBytes.
	Oversized(messageType byte) error
}

// Outcome is what became of a message sent to the server.
type Outcome uint32

const (
	// Pending means no complete answer yet. It is final if the connection ends first.
	Pending Outcome = iota
	// Succeeded means an answer without an error.
	Succeeded
	// Failed means an answer with an error.
	Failed
	// Skipped means ignored, after an earlier error and before the next Sync.
	Skipped
)

// Reply says what to do with the answer to one message. Its callbacks run on
// the goroutine that reads the server, so they must not call the [Conn], and
// their byte slices are valid only during the call. Its fields must not change
// while a message awaits its answer. Any number of messages and connections may
// share a Reply whose Outcome nobody reads.
type Reply struct {
	// Hide swallows the answer, except errors, notices and ReadyForQuery.
	Hide bool
	// HideReady swallows the ReadyForQuery.
	HideReady bool
	// MayCopyIn marks a Query or Execute that might start COPY FROM STDIN.
	// Sending it waits for the outcome and relays the client's data meanwhile.
	// A COPY FROM STDIN that is not so marked ends the connection.
	MayCopyIn bool

	// Row gets each row of a hidden answer. NULL is a nil value.
	Row func(values [][]byte)
	// Complete gets the tag of each CommandComplete.
	Complete func(tag []byte)
	// Error edits or replaces an error, or swallows it by returning nil. It
	// may block. Since a client can have every error raised as FATAL
	// (exit_on_error), it also sees those, except the server's shutdown codes
	// 57P01 to 57P05; a FATAL stays one and cannot be swallowed.
	Error func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse
	// Notice edits or replaces a notice, or swallows it by returning nil.
	Notice func(*pgproto3.NoticeResponse) *pgproto3.NoticeResponse

	outcome atomic.Uint32
}

// Outcome may be called from any goroutine. It is set after the callbacks have
// run, and before the client or [Conn.Drain] can see the end of the answer. For
// a Query, Sync or FunctionCall that is the ReadyForQuery, so TxStatus and
// Parameter are then up to date too.
func (r *Reply) Outcome() Outcome { return Outcome(r.outcome.Load()) }

// untouched stands in for a nil Reply.
var untouched = &Reply{}

func (r *Reply) setOutcome(o Outcome) {
	if r != untouched {
		r.outcome.Store(uint32(o))
	}
}

type errorHook = func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse
