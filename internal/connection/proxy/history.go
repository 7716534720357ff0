package proxy

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// history checks a statement against what earlier ones have left in the session: open cursors, work that waits for
// the commit, and the types of prepared statements. The analyser sees one statement at a time, and knows none of these.
type history struct {
	state   *serverState
	shapes  *shapes
	cursors *cursors
	commit  *pendingCommit
}

// forgetEnded forgets what a transaction has left, once it is over.
func (h *history) forgetEnded() error {
	if err := h.cursors.forgetEnded(); err != nil {
		return err
	}
	return h.commit.forgetIfIdle(h.state.server)
}

// check makes an execution opaque if the session's history could change what it does.
func (h *history) check(e *execution) error {
	typeConflict, err := h.typeConflict(e)
	if err != nil {
		return err
	}
	reason := cmp.Or(h.conflict(e), typeConflict)
	if reason == "" || h.state.mayRunUnanalysed(e) {
		e.mayExceedAnalysis = reason != ""
		return nil
	}
	// Before a cursor is held against the statement, make sure that it is still open.
	if h.commit.cursorRunsCode || h.commit.cursorFilter != 0 || e.statement.Internal.Traits.Has(traits.ReadsCursors) {
		anyHeld, err := h.cursors.forgetUnlisted()
		if err != nil {
			return err
		}
		if !anyHeld {
			h.commit.forgetCursors()
		}
		reason = cmp.Or(h.conflict(e), typeConflict)
	}
	if reason != "" {
		e.markOpaque(reason)
	}
	return nil
}

// conflict says why a statement's analysis does not hold in the open transaction, or returns "".
func (h *history) conflict(e *execution) string {
	set, settings, view := e.statement.Internal.Traits, &h.state.settings, &h.state.schema
	switch {
	case h.commit.runsCode() && set.Has(traits.ChangesNames|traits.ChangesSchema|traits.DropsTemporary):
		return "it changes the meaning of names, while a deferred trigger or a cursor WITH HOLD waits for the commit to resolve them"
	case h.commit.runsCode() && slices.ContainsFunc(e.statement.Moves, func(m analyze.Move) bool { return m.Temporary }):
		return "it makes a temporary copy, which a deferred trigger or a cursor WITH HOLD could read at the commit"
	case set.Has(h.commit.cursorFilter):
		return "it may change the subject or another setting that a filter depends on, while a cursor WITH HOLD waits for the commit to read its rows"
	case set.Has(traits.Commits) && set.Has(traits.LateBound) && (view.uncommitted || settings.uncommitted && settings.changedBeyondClaim):
		return "its code ends a transaction that has changed the meaning of names, and goes on"
	case set.Has(traits.Inert):
		return ""
	case set.Has(traits.ReadsCursors) && h.cursors.anyUnsafeFor(e, view.catalog.schema()):
		return "its code fetches from a cursor, which could be one of the session's that hold protected data or run code"
	}
	return view.unknownBecause
}

// typeConflict says why a prepared statement's analysis no longer holds, or returns "". The server keeps the
// types that it found for the parameters, even if their names now lead to other types.
func (h *history) typeConflict(e *execution) (string, error) {
	src, current := e.source, e.statement.Internal.Types
	if e.executes != nil {
		src = e.executes.source
	}
	if len(src.types) == 0 || slices.Equal(src.types, current) {
		return "", nil
	}
	var former []uint32
	var anyTemporary bool
	isResolved, err := h.state.schema.catalog.resolve(func(known *schema.Schema) {
		former = slices.DeleteFunc(slices.Clone(src.types), func(oid uint32) bool { return slices.Contains(current, oid) || known.Type(oid) == nil })
		anyTemporary = slices.ContainsFunc(former, func(oid uint32) bool {
			t := known.Type(oid)
			return t != nil && t.Namespace == h.state.settings.tempSchema
		})
	})
	if !isResolved {
		return "the types that it was prepared with could not be read", err
	}
	if len(former) == 0 {
		return "", nil
	}
	if anyTemporary && sqltext.HasParameters(src.SQL, src.BackslashEscapes) {
		return "it was prepared with a temporary type that it no longer names; prepare it again", nil
	}
	checks, _, err := h.shapes.of(h.state.env, analyze.Source{SQL: "SELECT", ParameterTypes: former})
	if err != nil || checks.Touches == nil && checks.Opaque == "" && checks.Internal.Traits&^(traits.Plannable|traits.Inert) == 0 {
		return "", err
	}
	return "it was prepared with a type that it no longer names, and whose checks still run; prepare it again", nil
}
