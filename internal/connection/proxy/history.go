package proxy

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// heedHistory makes an execution unanalysable where what the session has left behind could change what it does.
func (s *session) heedHistory(e *execution) error {
	reason := cmp.Or(s.hiddenDanger(e), s.formerTypes(e))
	if reason == "" || s.unrestricted() {
		e.unsure = reason != ""
		return nil
	}
	if s.holdsCode || s.holdsFilter != 0 || e.statement.Internal.Traits.Has(traits.ReadsCursors) {
		if err := s.forgetClosedCursors(); err != nil {
			return err
		}
		reason = cmp.Or(s.hiddenDanger(e), s.formerTypes(e))
	}
	if reason != "" {
		e.statement = opaque(reason)
	}
	return nil
}

// hiddenDanger says why the session's history keeps a statement's analysis from holding, or returns "".
func (s *session) hiddenDanger(e *execution) string {
	set := e.statement.Internal.Traits
	switch {
	case s.commitRunsCode() && set.Has(traits.ChangesNames|traits.ChangesSchema|traits.DropsTemporary):
		return "it changes the meaning of names, while a deferred trigger or a cursor WITH HOLD waits for the commit to resolve them"
	case s.commitRunsCode() && slices.ContainsFunc(e.statement.Moves, func(m analyze.Move) bool { return m.Temporary }):
		return "it makes a temporary copy, which a deferred trigger or a cursor WITH HOLD could read at the commit"
	case set.Has(s.holdsFilter):
		return "it may change the subject or another setting that a filter depends on, while a cursor WITH HOLD waits for the commit to read its rows"
	case set.Has(traits.Commits) && set.Has(traits.LateBound) && (s.schema.unsettled || s.settings.unsettled && s.beyondClaim):
		return "its code ends a transaction that has changed the meaning of names, and goes on"
	case set.Has(traits.Inert):
		return ""
	case set.Has(traits.ReadsCursors) && s.hasProtectedCursor(e):
		return "its code fetches from a cursor, which could be one of the session's that hold protected data or run code"
	}
	return s.blind
}

// noticeIdle forgets what waited for a commit, once the transaction is over.
func (s *session) noticeIdle() error {
	if err := s.noticeClosed(); err != nil || !s.commitRunsCode() && s.holdsFilter == 0 && !s.hasDeferred || s.midBatch {
		return err
	}
	if err := s.conn.Drain(); err != nil {
		return err
	}
	if s.conn.TxStatus() == idle {
		s.defers, s.hasDeferred, s.holdsCode, s.holdsFilter = false, false, false, 0
	}
	return nil
}
