package analyze

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// control analyses the statements that act on the session and read no rows.
func (a *analysis) control(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_VariableSetStmt:
		a.set(n.VariableSetStmt)
	case *pg.Node_TransactionStmt:
		a.transaction(n.TransactionStmt)
	case *pg.Node_DiscardStmt:
		a.discard(n.DiscardStmt)
	case *pg.Node_DeallocateStmt:
		a.commandOn(n.DeallocateStmt.GetName(), traits.Deallocate, traits.DeallocateAll)
	case *pg.Node_ClosePortalStmt:
		a.commandOn(n.ClosePortalStmt.GetPortalname(), traits.Close, traits.CloseAll)
	case *pg.Node_FetchStmt:
		a.commands(traits.Command{Verb: traits.Fetch, Name: n.FetchStmt.GetPortalname()})
		return true
	case *pg.Node_LockStmt:
		a.lock(n.LockStmt)
	case *pg.Node_VariableShowStmt, *pg.Node_ListenStmt, *pg.Node_UnlistenStmt, *pg.Node_NotifyStmt, *pg.Node_CheckPointStmt:
	case *pg.Node_ConstraintsSetStmt:
		if a.checksAnyRow = true; len(n.ConstraintsSetStmt.GetConstraints()) == 0 && !n.ConstraintsSetStmt.GetDeferred() {
			a.own(traits.RunsAllDeferred)
		}
		if a.out.traits |= traits.RunsDeferred; a.underOwnPath() && !n.ConstraintsSetStmt.GetDeferred() {
			a.opaque("SET CONSTRAINTS would run deferred triggers under the function's search_path")
		}
	default:
		return false
	}
	a.own(traits.Inert)
	return true
}

// commands records a command that the proxy has to follow. It cannot follow one inside a function.
func (a *analysis) commands(command traits.Command) {
	if a.unit.top {
		a.command = command
	} else if a.unit.client == nil || command.Verb != traits.Prepare { // an EXECUTE sees the PREPARE that it runs
		a.opaque("it acts on the session's transaction, prepared statements or cursors from within")
	}
}

func (a *analysis) commandOn(name string, one, all traits.Verb) {
	if name == "" {
		one = all
	}
	a.commands(traits.Command{Verb: one, Name: name})
}

func (a *analysis) transaction(n *pg.TransactionStmt) {
	verb := traits.Savepoint
	switch n.GetKind() {
	case pg.TransactionStmtKind_TRANS_STMT_BEGIN, pg.TransactionStmtKind_TRANS_STMT_START:
		a.commands(traits.Command{Verb: traits.Begin})
		return
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT, pg.TransactionStmtKind_TRANS_STMT_PREPARE:
		verb = traits.Commit
	case pg.TransactionStmtKind_TRANS_STMT_ROLLBACK:
		verb = traits.Rollback
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT_PREPARED, pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_PREPARED:
		a.out.traits |= traits.ChangesSchema
		return
	default:
	}
	a.commands(traits.Command{Verb: verb, Chain: n.GetChain(), Prepares: n.GetKind() == pg.TransactionStmtKind_TRANS_STMT_PREPARE})
	if n.GetKind() != pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT && n.GetKind() != pg.TransactionStmtKind_TRANS_STMT_RELEASE {
		a.out.traits |= traits.EndsTransaction
	}
}

func (a *analysis) discard(n *pg.DiscardStmt) {
	switch n.GetTarget() {
	case pg.DiscardMode_DISCARD_ALL:
		a.commands(traits.Command{Verb: traits.DiscardAll})
		a.out.traits |= anySetting | traits.DropsTemporary
	case pg.DiscardMode_DISCARD_TEMP:
		a.out.traits |= traits.DropsTemporary
		a.next.shifting = a.next.shifting || a.unit.frame != nil
	default:
	}
}

// lock goes by spelling alone, so that it needs no search_path. pg_dump takes the weakest lock on every
// table that it describes, which reads nothing and holds up no consent.
func (a *analysis) lock(n *pg.LockStmt) {
	const accessShare = 1
	for _, node := range n.GetRelations() {
		if node.GetRangeVar().GetSchemaname() == storeSchema && n.GetMode() != accessShare {
			a.out.traits |= traits.AltersStore
		}
	}
}
