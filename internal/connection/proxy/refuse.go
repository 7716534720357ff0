package proxy

import (
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// In a refused statement's place the server gets a stand-in that fails, so that the error comes in order and
// aborts the transaction. The stand-in's error is swapped on its way back.
const (
	standInColumn = "statement refused by consentproxy"
	standIn       = `SELECT "` + standInColumn + `"`
	// syntaxPrefix makes two statements of any text, which the server checks for syntax and then rejects.
	syntaxPrefix = "SELECT;"
)

// sendStandIn fails the batch with the error that replace returns. That runs on the goroutine that reads the server.
func (s *sender) sendStandIn(replace errorHook) error {
	encoding := s.state.clientEncoding()
	return s.server.parseHidden(standIn, nil, &wire.Reply{Error: func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
		if !strings.Contains(response.Message, standInColumn) { // the transaction was aborted already
			return response
		}
		return encoding.encodeError(replace(response))
	}})
}

// failWith fails the batch with an error that is no denial, and so is not put on record.
func (s *sender) failWith(failure *pgproto3.ErrorResponse) error {
	return s.sendStandIn(func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
		failure.Severity, failure.SeverityUnlocalized = response.Severity, response.SeverityUnlocalized
		return failure
	})
}

// refuse fails a statement that may not run. A syntax error or an unknown name gets PostgreSQL's error rather than
// a denial. It sends no Sync.
func (s *sender) refuse(e *execution, at place) error {
	facts, denial := &e.statement.Internal, e.decision.Denial
	switch undefined := e.statement.Undefined; {
	case denial.Reason == enforce.Unanalyzable && e.source.unreadable == nil && facts.Syntax:
		return s.refuseSyntax(e, at)
	case undefined == nil || denial.Reason == enforce.PurposeNotAllowed || denial.Reason == enforce.PurposeUnknown:
	case parseFindsUndefined(e) && !facts.Traits.Has(traits.RunsAtParse|traits.ReadsAudit|traits.ReadsStore):
		// If the server finds the name after all, the denial stands.
		if err := s.parseOriginal(e, at); err != nil {
			return err
		}
	case !facts.Traits.Has(traits.ReadsStore): // the server cannot be asked without running something
		missing := &pgproto3.ErrorResponse{Code: undefined.SQLState, Message: undefined.Message}
		if undefined.Offset > 0 {
			missing.Position = at.position(undefined.Offset)
		}
		return s.failWith(missing)
	}
	return s.sendStandIn(func(*pgproto3.ErrorResponse) *pgproto3.ErrorResponse { return s.audit.recordDenial(e, denial) })
}

// parseFindsUndefined reports whether parseOriginal would come upon the unknown name in a statement.
func parseFindsUndefined(e *execution) bool {
	query := sqltext.QueryIn(e.source.SQL, e.source.BackslashEscapes)
	return e.statement.Internal.Traits.Has(traits.Plannable) || query.Start > 0 && e.statement.Undefined.Offset >= query.Start
}

// refuseQuery is refuse for a whole simple query. It needs no stand-in where there is no transaction to abort, no
// answer to wait for and no unnamed statement to drop.
func (s *sender) refuseQuery(e *execution, at place) error {
	if e.statement.Undefined != nil || e.statement.Internal.Syntax || s.server.mayHoldUnnamed || !s.server.conn.Idle() {
		return s.refuse(e, at)
	}
	return s.server.conn.Reply(s.state.clientEncoding().encodeError(s.audit.recordDenial(e, e.decision.Denial)))
}

// refuseSyntax lets the server say what is wrong with a text. If its grammar is newer and accepts the
// text, the denial stands.
func (s *sender) refuseSyntax(e *execution, at place) error {
	encoding := s.state.clientEncoding()
	// Several statements in one Parse are a syntax error of the client's own.
	several := len(sqltext.Split(e.source.SQL, e.source.BackslashEscapes)) > 1 && e.script != wholeScript
	return s.server.parseHidden(syntaxPrefix+s.state.encode(e.source.SQL), nil, &wire.Reply{
		Error: func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
			if response.Routine == "exec_parse_message" && response.Code == "42601" && !several {
				return encoding.encodeError(s.audit.recordDenial(e, e.decision.Denial))
			}
			if response.Position > 0 {
				response.Position += at.position(0) - 1 - int32(len(syntaxPrefix))
			}
			return response
		},
	})
}
