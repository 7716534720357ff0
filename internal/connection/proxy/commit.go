package proxy

import "github.com/consentproxy/consentproxy/internal/sql/traits"

// pendingCommit is the work that the open transaction has left for its commit: deferred triggers, and cursors
// WITH HOLD, which the commit reads to their end. That work was decided on in the state of its time, so later
// statements must not change what it depends on.
type pendingCommit struct {
	hasTriggers      bool       // deferred triggers wait
	ranTriggersEarly bool       // SET CONSTRAINTS has run some, which ROLLBACK TO would make wait again
	cursorRunsCode   bool       // a cursor WITH HOLD calls functions
	cursorFilter     traits.Set // the changes that would mislead the row filter of a cursor WITH HOLD
}

// runsCode reports whether the commit will run function bodies, which resolve their names only then.
func (c *pendingCommit) runsCode() bool { return c.hasTriggers || c.cursorRunsCode }

func (c *pendingCommit) isEmpty() bool { return *c == pendingCommit{} }

// noteDeferred records the code that a statement with the trait Defers leaves behind.
func (c *pendingCommit) noteDeferred(command traits.Command) {
	if command.Hold {
		c.cursorRunsCode = true
	} else {
		c.hasTriggers = true
	}
}

// noteHeldCursor records the row filter of a DECLARE ... WITH HOLD.
func (c *pendingCommit) noteHeldCursor(e *execution) { c.cursorFilter |= e.filterDependsOn() }

// noteAllImmediate follows SET CONSTRAINTS ALL IMMEDIATE.
func (c *pendingCommit) noteAllImmediate() {
	c.hasTriggers, c.ranTriggersEarly = false, c.ranTriggersEarly || c.hasTriggers
}

// noteRollbackTo follows ROLLBACK TO SAVEPOINT.
func (c *pendingCommit) noteRollbackTo() { c.hasTriggers = c.hasTriggers || c.ranTriggersEarly }

func (c *pendingCommit) forgetCursors() { c.cursorRunsCode, c.cursorFilter = false, 0 }

// forgetIfIdle forgets everything once the transaction is over. It waits for the server to know that.
func (c *pendingCommit) forgetIfIdle(server *backend) error {
	if c.isEmpty() || server.midBatch {
		return nil
	}
	if err := server.conn.Drain(); err != nil {
		return err
	}
	if server.conn.TxStatus() == idle {
		*c = pendingCommit{}
	}
	return nil
}
