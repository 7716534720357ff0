package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// The settings in which a client makes its claim.
const (
	PurposeSetting = "consent.purpose"
	SubjectSetting = "consent.subject"
)

// SettingTraits returns what changing a setting means for later statements.
func SettingTraits(name string) traits.Set {
	switch sqltext.Lower(name) {
	case PurposeSetting, SubjectSetting:
		return traits.ChangesSettings
	case "client_encoding", "restrict_nonsystem_relation_kind":
		return traits.ChangesSettings | traits.ChangesReading
	case "search_path", "role", "session_authorization", "standard_conforming_strings":
		return traits.AnySetting
	case "transaction_isolation", "default_transaction_isolation":
		return traits.SetsIsolation
	}
	return 0
}

// isolationTraits reads the options of BEGIN or SET TRANSACTION.
func isolationTraits(options []*pg.Node) traits.Set {
	for _, node := range options {
		if option := node.GetDefElem(); option.GetDefname() == "transaction_isolation" && option.GetArg().GetAConst().GetSval().GetSval() != "read committed" {
			return traits.SetsIsolation
		}
	}
	return 0
}

// control binds the statements that act on the session and read no rows, and reports whether this is one.
func (t statementBinder) control(bound *Statement) bool {
	switch n := bound.Node.GetNode().(type) {
	case *pg.Node_VariableSetStmt:
		bound.Traits = t.set(n.VariableSetStmt)
	case *pg.Node_TransactionStmt:
		bound.Traits = t.transaction(n.TransactionStmt)
	case *pg.Node_DiscardStmt:
		bound.Traits = t.discard(n.DiscardStmt)
	case *pg.Node_DeallocateStmt:
		t.commandOn(n.DeallocateStmt.GetName(), traits.Deallocate, traits.DeallocateAll)
	case *pg.Node_ClosePortalStmt:
		t.commandOn(n.ClosePortalStmt.GetPortalname(), traits.Close, traits.CloseAll)
	case *pg.Node_FetchStmt:
		t.command(traits.Command{Verb: traits.Fetch, Name: n.FetchStmt.GetPortalname()})
		return true
	case *pg.Node_LockStmt:
		bound.Traits = lockTraits(n.LockStmt)
	case *pg.Node_VariableShowStmt, *pg.Node_ListenStmt, *pg.Node_UnlistenStmt, *pg.Node_NotifyStmt, *pg.Node_CheckPointStmt:
	case *pg.Node_ConstraintsSetStmt:
		bound.Traits, bound.Immediate = traits.RunsDeferred, !n.ConstraintsSetStmt.GetDeferred()
		if bound.Immediate && len(n.ConstraintsSetStmt.GetConstraints()) == 0 {
			bound.Own = traits.RunsAllDeferred
		}
	default:
		return false
	}
	bound.Own |= traits.Inert
	return true
}

// command records a command that the proxy has to follow. It cannot follow one inside a function.
func (t statementBinder) command(command traits.Command) {
	if text := t.b.text; text.Top {
		t.b.record.command = command
	} else if text.Client == nil || command.Verb != traits.Prepare { // an EXECUTE sees the PREPARE that it runs
		t.b.Names.MarkOpaque("it acts on the session's transaction, prepared statements or cursors from within")
	}
}

func (t statementBinder) commandOn(name string, one, all traits.Verb) {
	if name == "" {
		one = all
	}
	t.command(traits.Command{Verb: one, Name: name})
}

func (t statementBinder) set(n *pg.VariableSetStmt) traits.Set {
	b := t.b
	for _, value := range n.GetArgs() {
		b.constants.passOn(value.GetAConst())
	}
	if len(n.GetArgs()) == 1 && b.text.Top && sqltext.Lower(n.GetName()) == PurposeSetting {
		claimed := n.GetArgs()[0]
		b.constants.consult(claimed.GetAConst())
		text, known := b.constants.text(claimed)
		if claimed.GetAConst().GetSval() == nil {
			text, known = "0", true // a number, whichever
		}
		if known {
			b.record.settings = append(b.record.settings, traits.Setting{Name: traits.Operand{Literal: PurposeSetting}, Value: traits.Operand{Literal: text}})
		}
	}
	if n.GetKind() == pg.VariableSetKind_VAR_RESET_ALL {
		return traits.Sets | traits.AnySetting
	}
	return traits.Sets | SettingTraits(n.GetName()) | isolationTraits(n.GetArgs())
}

func (t statementBinder) transaction(n *pg.TransactionStmt) traits.Set {
	command, set := traits.Command{Verb: traits.Savepoint, Chain: n.GetChain()}, traits.EndsTransaction
	switch n.GetKind() {
	case pg.TransactionStmtKind_TRANS_STMT_BEGIN, pg.TransactionStmtKind_TRANS_STMT_START:
		command.Verb, set = traits.Begin, isolationTraits(n.GetOptions())
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT, pg.TransactionStmtKind_TRANS_STMT_PREPARE:
		command.Verb, command.Prepares = traits.Commit, n.GetKind() == pg.TransactionStmtKind_TRANS_STMT_PREPARE
	case pg.TransactionStmtKind_TRANS_STMT_ROLLBACK:
		command.Verb = traits.Rollback
	case pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT, pg.TransactionStmtKind_TRANS_STMT_RELEASE:
		set = 0
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT_PREPARED, pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_PREPARED:
		return traits.ChangesSchema
	default:
	}
	t.command(command)
	return set
}

func (t statementBinder) discard(n *pg.DiscardStmt) traits.Set {
	switch n.GetTarget() {
	case pg.DiscardMode_DISCARD_ALL:
		t.command(traits.Command{Verb: traits.DiscardAll})
		return traits.AnySetting | traits.DropsTemporary
	case pg.DiscardMode_DISCARD_TEMP:
		return traits.DropsTemporary
	default:
		return 0
	}
}

// lockTraits goes by spelling alone, so that it needs no search_path. pg_dump takes the weakest lock on every table
// that it describes, which reads nothing and holds up no consent.
func lockTraits(n *pg.LockStmt) traits.Set {
	const accessShare = 1
	inStore := func(node *pg.Node) bool { return node.GetRangeVar().GetSchemaname() == StoreSchema }
	if n.GetMode() != accessShare && slices.ContainsFunc(n.GetRelations(), inStore) {
		return traits.AltersStore
	}
	return 0
}
