package proxy

import (
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// tracker follows the messages that have been sent, and tells each part of the session's state what they may change.
type tracker struct {
	server     *backend
	state      *serverState
	statements *preparedStatements
	cursors    *cursors
	commit     *pendingCommit
	order      *sequence
}

// noteRun follows a statement that has been sent to run.
func (t *tracker) noteRun(e *execution) {
	for _, other := range e.others {
		t.noteRun(other)
	}
	set := e.statement.Internal.Traits
	if !e.onlyPrepares() {
		t.noteChanges(e, set, e.assignments)
	}
	if set.Has(traits.RunsAllDeferred) {
		t.commit.noteAllImmediate()
	}
	switch command := e.command(); command.Verb {
	case traits.Savepoint:
		if set.Has(traits.EndsTransaction) {
			t.commit.noteRollbackTo()
		}
	case traits.Begin:
		t.server.inBlock = true
	case traits.Commit, traits.Rollback:
		t.server.inBlock = command.Chain
		t.cursors.noteCommitOrRollback()
	default:
	}
}

// noteParsed follows a text that has been sent only to be parsed, which can run the checks of a domain.
func (t *tracker) noteParsed(e *execution) {
	if set := e.statement.Internal.Traits; set.Has(traits.RunsAtParse) {
		t.noteChanges(e, set, nil)
		t.server.midBatch = true // the client's Sync may undo the changes
	}
}

// notePlanned follows a Bind whose Execute has not come next. Planning alone can run functions.
func (t *tracker) notePlanned(e *execution) {
	t.noteChanges(e, e.statement.Internal.Traits&^traits.EndsTransaction, nil)
}

// noteSimpleQuery follows a Query message, for which the server drops its unnamed statement and portal.
func (t *tracker) noteSimpleQuery() {
	t.statements.remove("")
	t.cursors.portals.remove("")
}

func (t *tracker) noteChanges(e *execution, set traits.Set, assigned []assignment) {
	t.server.noteWork(e.workload())
	// A statement with an unknown name or a syntax error almost surely fails, so only the settings are read again.
	isInvalid := e.statement.Undefined != nil || e.statement.Internal.Syntax && !t.state.schema.hasNewerGrammar()
	isOpaque := (e.statement.Opaque != "" || e.mayExceedAnalysis) && !isInvalid
	if isInvalid {
		set |= traits.MayChangeSettings
	}
	if isOpaque || set.Has(traits.Sets|traits.ChangesSettings|traits.MayChangeSettings) {
		t.order.noteSet()
	}
	t.state.noteChanges(e, set, isOpaque, assigned)
	if set.Has(traits.EndsTransaction) {
		t.server.endedTransaction = true
	}
	if isOpaque || set.Has(traits.OpensCursors) {
		t.cursors.noteOpener(e)
	}
	if set.Has(traits.Defers) {
		t.commit.noteDeferred(e.command())
	}
}

// noteCommand mirrors what a statement does to prepared statements and cursors. reply will tell its outcome.
func (t *tracker) noteCommand(e *execution, reply *wire.Reply) error {
	command, pending := e.command(), sent{reply, t.server.batch}
	switch command.Verb {
	case traits.Prepare:
		t.statements.put(command.Name, &prepared{name: command.Name, source: e.source, bySQL: true, edited: e.decision.Internal}, pending)
	case traits.Deallocate:
		t.statements.put(command.Name, nil, pending)
	case traits.Declare:
		if t.cursors.declare(e, pending); command.Hold {
			t.commit.noteHeldCursor(e)
		}
	case traits.Close:
		t.cursors.portals.put(command.Name, nil, pending)
	case traits.DeallocateAll, traits.CloseAll, traits.DiscardAll:
		if err := t.server.conn.Drain(); err != nil || reply.Outcome() != wire.Succeeded {
			return err
		}
		if command.Verb != traits.CloseAll {
			t.statements.forgetAll()
		}
		if command.Verb != traits.DeallocateAll {
			t.cursors.forgetAll()
		}
	default:
	}
	return nil
}

// endBatch follows a Sync or a simple query, which ends any implicit transaction.
func (t *tracker) endBatch() {
	t.server.endBatch()
	t.state.noteBatchEnd()
	t.statements.sweep()
	t.cursors.portals.sweep()
	if !t.server.inBlock {
		t.cursors.noteTransactionEnd()
	}
}

// endOwnTransaction sends the COMMIT or ROLLBACK of a transaction that the proxy has opened.
func (t *tracker) endOwnTransaction(sql string) error {
	t.server.inBlock, t.server.endedTransaction = false, true
	err := t.server.runTransactionCommand(sql)
	t.state.noteTransactionEnd()
	t.cursors.noteTransactionEnd()
	return err
}

// sendReady ends a batch whose ReadyForQuery was held back, and sends that. The catalog is first told of committed
// DDL, so that it applies to whatever the client does next, on any connection.
func (t *tracker) sendReady() error {
	server, view := t.server, &t.state.schema
	if err := server.syncIfNeeded(); err != nil {
		return err
	}
	if err := server.conn.Drain(); err != nil {
		return err
	}
	status := server.conn.TxStatus()
	if view.hasUnpublishedDDL && (status == idle || server.endedTransaction) {
		view.publish()
		view.hasUnpublishedDDL = status != idle
	}
	server.endedTransaction, server.inBlock = false, status != idle
	t.endBatch()
	return server.conn.Reply(&pgproto3.ReadyForQuery{TxStatus: status})
}
