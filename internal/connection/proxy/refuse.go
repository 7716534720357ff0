package proxy

import (
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// The server fails a stand-in in a refused statement's place, so that the error comes in order and aborts
// the transaction. Its error is swapped on the way back.
const (
	standInColumn = "statement refused by consentproxy"
	standIn       = `SELECT "` + standInColumn + `"`
	// syntaxPrefix makes two statements of any text, which the server checks for syntax and then rejects.
	syntaxPrefix = "SELECT;"
)

// refuse fails a statement that may not run. It sends no Sync.
func (s *session) refuse(e *execution, at place) error {
	facts := &e.statement.Internal
	denial := e.decision.Denial
	var missing *pgproto3.ErrorResponse // the server's error for an unknown name, where it cannot be asked for it
	unanalyzable := denial.Reason == enforce.Unanalyzable && e.source.unreadable == nil
	switch undefined := e.statement.Undefined; {
	case unanalyzable && facts.Syntax:
		return s.refuseSyntax(e, at)
	case undefined == nil || denial.Reason == enforce.PurposeNotAllowed || denial.Reason == enforce.PurposeUnknown:
	case parsesItsNames(e) && !facts.Traits.Has(traits.RunsAtParse|traits.ReadsAudit|traits.ReadsStore):
		// The server's own error is the one to pass on. If it finds the name after all, the denial stands.
		if err := s.parseOwn(e, at); err != nil {
			return err
		}
	case !facts.Traits.Has(traits.ReadsStore):
		missing = &pgproto3.ErrorResponse{Code: undefined.SQLState, Message: undefined.Message}
		if undefined.Offset > 0 {
			missing.Position = at.position(undefined.Offset)
		}
	}
	return s.parseHidden(standIn, nil, s.standInReply(e, missing))
}

// parsesItsNames reports whether parseOwn would meet the name that a statement misses.
func parsesItsNames(e *execution) bool {
	query := sqltext.QueryIn(e.source.SQL, e.source.BackslashEscapes)
	return e.statement.Internal.Traits.Has(traits.Plannable) || query.Start > 0 && e.statement.Undefined.Offset >= query.Start
}

// refuseQuery is refuse for a whole simple query. Where there is no transaction to abort, no answer to wait
// for and no unnamed statement to drop, the server need not hear of it.
func (s *session) refuseQuery(e *execution, at place) error {
	if e.statement.Undefined != nil || e.statement.Internal.Syntax || s.hasUnnamed || !s.conn.Idle() {
		return s.refuse(e, at)
	}
	return s.conn.Reply(encoded(s.deny(e, e.decision.Denial), s.encodingNamed(s.state.encoding)))
}

func (s *session) standInReply(e *execution, missing *pgproto3.ErrorResponse) *wire.Reply {
	denial, encoding := e.decision.Denial, s.encodingNamed(s.state.encoding)
	return &wire.Reply{Error: func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
		if !strings.Contains(response.Message, standInColumn) { // the transaction was aborted already
			return response
		}
		if missing == nil {
			return encoded(s.deny(e, denial), encoding)
		}
		missing.Severity, missing.SeverityUnlocalized = response.Severity, response.SeverityUnlocalized
		return encoded(missing, encoding)
	}}
}

func (s *session) encodeOwn(text string) string {
	raw, _ := s.encodingNamed(s.state.encoding).encode(text)
	return raw
}

// refuseSyntax lets the server say what is wrong with a text. If its grammar is newer and accepts the
// text, the denial stands.
func (s *session) refuseSyntax(e *execution, at place) error {
	encoding := s.encodingNamed(s.state.encoding)
	several := len(sqltext.Split(e.source.SQL, e.source.BackslashEscapes)) > 1 && !e.isScript
	return s.parseHidden(syntaxPrefix+s.encodeOwn(e.source.SQL), nil, &wire.Reply{
		Error: func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
			if response.Routine == "exec_parse_message" && response.Code == "42601" && !several {
				return encoded(s.deny(e, e.decision.Denial), encoding)
			}
			if response.Position > 0 {
				response.Position += at.position(0) - 1 - int32(len(syntaxPrefix))
			}
			return response
		},
	})
}

func encoded(response *pgproto3.ErrorResponse, to encoding) *pgproto3.ErrorResponse {
	response.Message, _ = to.encode(response.Message)
	response.Hint, _ = to.encode(response.Hint)
	return response
}
