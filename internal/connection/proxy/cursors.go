package proxy

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// mostOpeners bounds what a long transaction remembers. Past it, unknown cursors count as unanalysed.
const mostOpeners = 256

// cursors is the session's portals and cursors, which share one namespace in PostgreSQL.
type cursors struct {
	server *backend
	order  *sequence

	portals mirror[execution] // those that Bind and DECLARE have opened
	// openers are this transaction's statements whose code may have opened cursors, under names that are not known.
	openers []*execution

	// mayHaveClosed is set when a transaction with cursors has probably ended. It has not if an error came
	// before its COMMIT.
	mayHaveClosed bool
	closedUpTo    int // the serial of the last execution before that COMMIT or ROLLBACK
}

// declare records the cursor of a DECLARE that has been sent.
func (c *cursors) declare(e *execution, pending sent) {
	cursor, command := *e, e.command()
	cursor.cursor.started, cursor.cursor.hold = true, command.Hold
	c.portals.put(command.Name, &cursor, pending)
}

// noteOpener records a statement whose code may open cursors.
func (c *cursors) noteOpener(e *execution) {
	opener := *e
	opener.serial, opener.others = c.order.next(), nil
	c.openers = slices.DeleteFunc(c.openers, func(known *execution) bool { return known.statement == e.statement && known.claim == e.claim })
	if len(c.openers) >= mostOpeners {
		opener.statement, c.openers = opaque("too many statements of this transaction may have opened the cursor"), nil
	}
	c.openers = append(c.openers, &opener)
	if e.statement.Opaque != "" { // dynamic SQL can replace even a cursor that outlives the transaction
		for _, entry := range c.portals.named {
			if entry.value != nil && entry.value.cursor.hold {
				entry.value.cursor.mayBeReplaced = true
			}
		}
	}
}

// noteTransactionEnd follows what should be the end of a transaction. Only the unnamed portal is forgotten at once.
func (c *cursors) noteTransactionEnd() {
	c.mayHaveClosed = c.mayHaveClosed || len(c.openers) > 0
	c.portals.remove("")
	if len(c.portals.named) == 0 {
		return
	}
	c.portals.dropNamed(func(_ string, portal *execution) bool {
		c.mayHaveClosed = c.mayHaveClosed || !portal.cursor.hold
		return false
	})
}

// noteCommitOrRollback is noteTransactionEnd for a statement, after which the same batch may open new cursors.
func (c *cursors) noteCommitOrRollback() {
	if c.noteTransactionEnd(); c.mayHaveClosed {
		c.closedUpTo = c.order.last
	}
}

// forget drops the named portals and the openers that are closed. An opener is asked about under the name "".
func (c *cursors) forget(isClosed func(name string, e *execution) bool) {
	c.openers = slices.DeleteFunc(c.openers, func(opener *execution) bool { return isClosed("", opener) })
	c.portals.dropNamed(isClosed)
}

// forgetAll follows a CLOSE ALL or DISCARD ALL that has succeeded.
func (c *cursors) forgetAll() { c.forget(func(string, *execution) bool { return true }) }

// forgetEnded forgets the cursors of a transaction once the server has confirmed its end. It sends no query.
func (c *cursors) forgetEnded() error {
	if !c.mayHaveClosed {
		return nil
	}
	server := c.server
	if err := server.await(); err != nil {
		return untilSync(err)
	}
	upTo, status := c.closedUpTo, server.conn.TxStatus()
	c.mayHaveClosed, c.closedUpTo = false, 0
	if !server.midBatch { // the status is up to date
		server.inBlock = status != idle
		switch status {
		case aborted:
			return nil
		case idle:
			upTo = c.order.last
		}
	}
	c.forget(func(_ string, e *execution) bool { return !e.cursor.hold && e.serial <= upTo })
	return nil
}

// forgetUnlisted forgets the cursors that pg_cursors no longer lists, which also finds those that a function or
// ROLLBACK TO has closed. It reports whether a cursor WITH HOLD is left.
func (c *cursors) forgetUnlisted() (anyHeld bool, err error) {
	rows, err := c.server.selectText("FROM pg_catalog.pg_cursors", "name", "is_holdable")
	if err != nil {
		return false, err
	}
	open := map[string]bool{}
	for _, row := range rows {
		open[row[0]], anyHeld = true, anyHeld || row[1] == "true"
	}
	delete(open, "")
	delete(open, ownName)
	c.portals.resolveAll()
	c.forget(func(name string, _ *execution) bool {
		if name == "" { // an opener's cursors could be any
			return len(open) == 0
		}
		// A long name, or one outside ASCII, may be listed in another spelling.
		return !open[name] && sqltext.IsASCII(name) && len(name) < sqltext.MaxIdentifier
	})
	return anyHeld, nil
}

// candidates returns the statements whose rows a portal's name may lead to. There can be several, since a
// function can close a cursor and open another under the same name.
func (c *cursors) candidates(name string) ([]*execution, error) {
	portal, err := c.portals.get(c.server, name)
	var found []*execution
	if portal != nil {
		found = append(found, portal)
	}
	for _, opener := range c.openers {
		if name != "" && (portal == nil || opener.serial > portal.serial && opener.statement != portal.statement) {
			found = append(found, opener)
		}
	}
	return found, err
}

// anyUnsafeFor reports whether an execution whose code fetches by name could reach a cursor that holds protected
// data, or whose functions would then run in a state that they were not analysed for.
func (c *cursors) anyUnsafeFor(e *execution, live *schema.Schema) bool {
	own := e.statement.Internal.Traits
	isRisky := func(cursor *execution, code traits.Set) bool {
		if own.Has(traits.ReadsDetail) { // the failure of the cursor's write would print a row
			code |= traits.Writes
		}
		return cursor.mayTouchProtected() || cursor.statement.Internal.Traits.Has(code)
	}
	// Code that loops over its own cursor may run again, in the state that has permitted it.
	hasSameState := func(cursor *execution) bool {
		runsCode := cursor.statement.Internal.Traits.Has(traits.LeavesCode) || !cursor.statement.Internal.Traits.Has(traits.OpensCursors)
		return cursor.claim == e.claim && cursor.config == e.config && (!runsCode || samePath(cursor.env, e.env) && !own.Has(traits.FetchesElsewhere))
	}
	mayCallChangedCode := func(cursor *execution) bool {
		changes := own.Has(traits.ChangesSchema) || !readsOf(cursor.statement).HoldIn(live)
		return changes && cursor.statement.Internal.Functions != nil
	}
	const anyCode = traits.LateBound | traits.ChangesSettings | traits.MayChangeSettings | traits.ChangesSchema | traits.Defers
	// No cursor's name is empty, so code cannot reach the unnamed portal.
	for _, entry := range c.portals.named {
		for ; entry != nil; entry = entry.previous {
			cursor := entry.value
			if cursor != nil && (mayCallChangedCode(cursor) || isRisky(cursor, anyCode) && (cursor.source.SQL != e.source.SQL || !hasSameState(cursor))) {
				return true
			}
		}
	}
	return slices.ContainsFunc(c.openers, func(opener *execution) bool {
		loops := opener.source.SQL == e.source.SQL || opener.statement.Internal.Traits.Has(traits.ReadsCursors)
		return mayCallChangedCode(opener) || isRisky(opener, traits.LeavesCode) && (!loops || !hasSameState(opener))
	})
}
