package proxy

import (
	"slices"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// mostOpeners bounds what a long transaction remembers. Past it, unknown cursors count as unanalysed.
const mostOpeners = 256

func (s *session) noteOpener(e *execution) {
	s.serial++
	opener := *e
	opener.serial, opener.others = s.serial, nil
	s.openers = slices.DeleteFunc(s.openers, func(known *execution) bool { return known.statement == e.statement && known.claim == e.claim })
	if len(s.openers) >= mostOpeners {
		opener.statement, s.openers = opaque("too many statements of this transaction may have opened the cursor"), nil
	}
	s.openers = append(s.openers, &opener)
	if e.statement.Opaque != "" { // dynamic SQL can replace even a cursor that outlives the transaction
		for _, entry := range s.portals.entries {
			if entry.value != nil && entry.value.hold {
				entry.value.replaced = true
			}
		}
	}
}

// closing says that a transaction with cursors has probably ended. It has not if an error came before its COMMIT.
type closing struct {
	pending bool
	upTo    int // the serial of the last execution before a COMMIT or ROLLBACK
}

// closeCursors follows what should be the end of a transaction.
func (s *session) closeCursors() {
	s.closing.pending = s.closing.pending || s.openers != nil
	s.portals.drop(func(name string, cursor *execution) bool {
		s.closing.pending = s.closing.pending || name != "" && !cursor.hold
		return name == ""
	})
}

// noticeClosed forgets the cursors that the server has closed.
func (s *session) noticeClosed() error {
	if !s.closing.pending {
		return nil
	}
	if err := s.await(); err != nil {
		return untilSync(err)
	}
	upTo, status := s.closing.upTo, s.conn.TxStatus()
	if !s.midBatch {
		if s.inBlock = status != idle; status == idle {
			upTo = s.serial
		}
	}
	if s.closing = (closing{}); status == aborted && !s.midBatch {
		return nil
	}
	if s.openers = slices.DeleteFunc(s.openers, func(opener *execution) bool { return opener.serial <= upTo }); len(s.openers) == 0 {
		s.openers = nil
	}
	s.portals.drop(func(name string, cursor *execution) bool { return name != "" && !cursor.hold && cursor.serial <= upTo })
	return nil
}

// forgetClosedCursors asks the server which cursors are left, before one of them is held against a statement.
func (s *session) forgetClosedCursors() error {
	rows, err := s.askText("FROM pg_catalog.pg_cursors", "name", "is_holdable")
	if err != nil {
		return err
	}
	open, held := map[string]bool{}, false
	for _, row := range rows {
		open[row[0]], held = true, held || row[1] == "true"
	}
	for name := range s.portals.entries {
		// A name outside ASCII may be cut or spelt otherwise there.
		if name != "" && !open[name] && sqltext.IsASCII(name) && len(name) < sqltext.MaxIdentifier {
			s.portals.remove(name)
		}
	}
	delete(open, "")
	if delete(open, ownName); len(open) == 0 {
		s.openers = nil
	}
	if !held {
		s.holdsCode, s.holdsFilter = false, 0
	}
	return nil
}

// misledBy returns the changes that an execution's filter must not meet between two rows.
func (e *execution) misledBy() traits.Set {
	switch filter := e.decision.Internal; {
	case filter != nil && (filter.Hoists || filter.Retrial != ""):
		return traits.Sets | traits.ChangesSettings | traits.MayChangeSettings
	case filter != nil && e.claim.Subject != "":
		return traits.ChangesSettings | traits.MayChangeSettings
	}
	return 0
}

func (e *execution) protected() bool {
	return e.statement.Touches != nil || e.statement.Opaque != "" || slices.ContainsFunc(e.others, (*execution).protected)
}

// hasProtectedCursor reports whether code that finds a cursor by name could get at protected data that another
// statement has read, or run that statement's code in a way that it was not judged for.
func (s *session) hasProtectedCursor(e *execution) bool {
	own := e.statement.Internal.Traits
	risky := func(cursor *execution, code traits.Set) bool {
		if own.Has(traits.ReadsDetail) { // the failure of its write would print a row
			code |= traits.Writes
		}
		return cursor.protected() || cursor.statement.Internal.Traits.Has(code)
	}
	// Code that loops over its own cursor may run again, in the state that has permitted it.
	alike := func(cursor *execution) bool {
		runsCode := cursor.statement.Internal.Traits.Has(traits.LeavesCode) || !cursor.statement.Internal.Traits.Has(traits.OpensCursors)
		return cursor.claim == e.claim && cursor.config == e.config && (!runsCode || samePath(cursor.env, e.env) && !own.Has(traits.FetchesElsewhere))
	}
	outdated := func(cursor *execution) bool {
		changes := own.Has(traits.ChangesSchema) || cursor.analysedIn.Catalog.Schema() != e.env.Catalog.Schema()
		return changes && cursor.statement.Internal.Functions != nil
	}
	const anyCode = traits.LateBound | traits.ChangesSettings | traits.MayChangeSettings | traits.ChangesSchema | traits.Defers
	for name, entry := range s.portals.entries {
		// No cursor's name is empty, so code cannot reach the unnamed portal.
		for ; entry != nil && name != ""; entry = entry.previous {
			if c := entry.value; c != nil && (outdated(c) || risky(c, anyCode) && (c.source.SQL != e.source.SQL || !alike(c))) {
				return true
			}
		}
	}
	return slices.ContainsFunc(s.openers, func(opener *execution) bool {
		loops := opener.source.SQL == e.source.SQL || opener.statement.Internal.Traits.Has(traits.ReadsCursors)
		return outdated(opener) || risky(opener, traits.LeavesCode) && (!loops || !alike(opener))
	})
}

// behind returns the statements whose rows a portal's name may lead to. A function can close a cursor
// and open another under the same name.
func (s *session) behind(name string) ([]*execution, error) {
	portal, err := s.portals.get(s, name)
	var candidates []*execution
	if portal != nil {
		candidates = append(candidates, portal)
	}
	for _, opener := range s.openers {
		if name != "" && (portal == nil || opener.serial > portal.serial && opener.statement != portal.statement) {
			candidates = append(candidates, opener)
		}
	}
	return candidates, err
}

// judgeCursor judges FETCH and MOVE by what their cursor reads.
func (s *session) judgeCursor(e *execution) error {
	name := e.command().Name
	cursors, err := s.behind(name)
	if err != nil {
		return err
	}
	if cursors == nil {
		return s.unknownName(e, 'P', name)
	}
	return s.resume(e, cursors)
}

// resume judges the statements that an execution continues, under the state in force now.
func (s *session) resume(e *execution, earlier []*execution) error {
	for _, old := range earlier {
		again, err := s.rejudge(old)
		if err != nil {
			return err
		}
		for _, run := range again {
			if !run.allowed() {
				e.statement, e.decision = run.statement, run.decision
				return nil
			}
		}
		e.others = append(e.others, again...)
	}
	return nil
}

// rejudge judges a statement whose plan is fixed, so it cannot be given another filter.
func (s *session) rejudge(old *execution) ([]*execution, error) {
	same := s.newExecution(old.source, old.statement)
	same.analysedIn = old.analysedIn
	same.isBody = true // whatever it commands has been followed already
	if old.statement.Internal.Traits.Has(traits.LateBound) && !samePath(old.env, s.lastEnv) {
		same.statement = opaque("the search_path or role has changed since it was opened, and its code resolves names as it runs")
	}
	if old.replaced {
		same.statement = opaque("code that was not analysed has run since it was opened, and may have replaced it")
	}
	runs := []*execution{same}
	// Its functions run as they are now, and its columns may have been classified since.
	if old.env != s.lastEnv && old.executes == nil && old.statement.Internal.Snapshot != nil {
		newer := s.newExecution(old.source, s.analysis(old.source))
		newer.isBody = true
		fixed := old.started || old.statement.Internal.Traits.Has(traits.Plannable)
		lost := func(oid uint32) bool { return !slices.Contains(newer.statement.Internal.Functions, oid) }
		if fixed && slices.ContainsFunc(old.statement.Internal.Functions, lost) {
			newer.statement = opaque("its text no longer leads to a function that it calls, which may have changed since it was opened")
		}
		if newer.statement.Undefined == nil || !fixed || old.statement.Internal.Traits.Has(traits.LateBound) {
			runs = append(runs, newer)
		}
	}
	for _, run := range runs {
		if reason := s.hiddenDanger(run); reason != "" && !s.unrestricted() {
			run.statement = opaque(reason)
		} else {
			run.unsure = reason != ""
		}
		if err := s.decide(run, running); err != nil {
			return nil, err
		}
		filter := run.decision.Internal
		changed := run.decision.SQL != old.decision.SQL || run.claim.Subject != old.claim.Subject
		if run.allowed() && changed && (filter != nil && filter.Filters || run.needsSubjectKept()) {
			run.decision = enforce.Decision{Denial: cursorOfAnother(run), Purpose: run.decision.Purpose}
		} else if err := s.heedSettings(run, old); err != nil {
			return nil, err
		}
	}
	for _, other := range old.others {
		more, err := s.rejudge(other)
		if err != nil {
			return nil, err
		}
		runs = append(runs, more...)
	}
	return runs, nil
}

// heedSettings sees to it that what a cursor's filter has tried ahead cannot fail after a SET, on a hidden row.
func (s *session) heedSettings(run, old *execution) error {
	filter, stored := run.decision.Internal, old.hold && s.holdsFilter == 0
	switch {
	case !run.allowed() || s.lastSet <= old.serial || stored || !run.misledBy().Has(traits.Sets):
		return nil
	case filter.Hoists || !samePath(old.env, s.lastEnv) || old.env.Catalog != s.lastEnv.Catalog || !plain(filter.Retrial):
		run.decision = enforce.Decision{Denial: cursorBeforeSet(run), Purpose: run.decision.Purpose}
		return nil
	case s.rule.Observe:
		return nil
	}
	_, err := s.ask(filter.Retrial)
	return err
}

// needsSubjectKept reports whether only the application's word ties the rows to the subject who consents.
func (e *execution) needsSubjectKept() bool {
	return e.statement.Internal.TrustsSession && e.decision.Purpose != nil && e.decision.Purpose.NeedsConsent
}
