package proxy

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// deny puts a denial on record, and returns it as the client sees it. It may run on either goroutine.
func (s *session) deny(e *execution, denial *enforce.Denial) *pgproto3.ErrorResponse {
	event := s.event(store.Rejected, e)
	event.Reason, event.Hint = string(denial.Reason), denial.Hint
	s.proxy.metrics.counter(e.decision.Purpose, denied, event.Reason).Inc()
	// The record is written even if the client has left meanwhile.
	id, err := s.proxy.store.Record(context.WithoutCancel(s.conn.Context()), event)
	fields := []any{
		"audit_id", id, "reason", event.Reason, "purpose", event.Purpose, "db_user", event.DBUser, "application_name", event.ApplicationName,
		"client_addr", event.ClientAddr, "columns", event.Columns, "statement", event.Statement, "policy_version", event.PolicyVersion,
	}
	if err != nil {
		fields = append(fields, "store_error", err.Error())
	}
	s.proxy.log.Warn("rejected", fields...)
	return &pgproto3.ErrorResponse{
		Severity: "ERROR", SeverityUnlocalized: "ERROR", Code: denial.SQLState(), Message: messagePrefix + denial.Message,
		Detail: "reason: " + string(denial.Reason) + ", audit id: " + id, Hint: denial.Hint,
	}
}

func (s *session) event(kind store.Kind, e *execution) store.Event {
	event := store.Event{
		Event: kind, SubjectID: e.claim.Subject, DBUser: s.user, ApplicationName: s.application, ClientAddr: s.address,
		Statement: sqltext.Redact(e.source.SQL, e.source.BackslashEscapes), PolicyVersion: e.config.Version,
	}
	if e.source.unreadable != nil { // its literals cannot be told from the rest
		event.Statement = ""
	}
	event.Consents = e.decision.Consents
	if e.decision.Purpose != nil {
		event.Purpose = e.decision.Purpose.Name
	}
	for _, run := range append([]*execution{e}, e.others...) {
		for _, touch := range run.statement.Touches {
			event.Columns = append(event.Columns, touch.Column.String())
		}
	}
	if denial := e.decision.Denial; denial != nil && denial.Reason == enforce.Unclassified {
		event.Columns = nil
		for _, name := range e.statement.Unclassified {
			event.Columns = append(event.Columns, name.String())
		}
	}
	slices.Sort(event.Columns)
	event.Columns = slices.Compact(event.Columns)
	return event
}

// observe records what enforcement would have done, and lifts it.
func (s *session) observe(e *execution) {
	denial, filter := e.decision.Denial, e.decision.Internal
	// A syntax error or an unknown name is the server's to report, under enforcement too.
	mistaken := e.statement.Undefined != nil || e.statement.Internal.Syntax && denial != nil && denial.Reason == enforce.Unanalyzable
	if denial != nil && !mistaken || filter != nil && filter.Filters {
		event := s.event(store.Observed, e)
		if event.Reason = filtered; denial != nil {
			event.Reason, event.Hint = string(denial.Reason), denial.Hint
		}
		s.proxy.store.RecordLater(event)
		s.proxy.metrics.counter(e.decision.Purpose, observed, event.Reason).Inc()
	} else {
		s.count(e.decision.Purpose, forwarded)
	}
	s.lift(e)
}

// lift lets an execution run as the client wrote it. Only the audit views still get their schema.
func (s *session) lift(e *execution) {
	e.decision.Denial = nil
	if filter := e.decision.Internal; filter != nil && filter.Filters {
		e.decision.SQL, e.decision.Internal = "", nil
	}
}

// permit applies the mode to a judged execution, and reports whether it is to be sent.
func (s *session) permit(e *execution, at stage) bool {
	switch {
	case s.rule.Observe && (at == parsing || e.defines()):
		s.lift(e)
	case s.rule.Observe:
		s.observe(e)
	case e.allowed() && at == running:
		outcome := forwarded
		if filter := e.decision.Internal; filter != nil && filter.Filters {
			outcome = filtered
		}
		s.count(e.decision.Purpose, outcome)
		if s.config.LogAll && !e.defines() && e.protected() {
			s.proxy.store.RecordLater(s.event(store.Accessed, e))
		}
	}
	return e.allowed()
}
