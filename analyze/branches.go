package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/plpgsql"
	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/sqltext"
)

const (
	commandVariable = "tg_op"
	anyCommand      = schema.OnInsert | schema.OnUpdate | schema.OnDelete | schema.OnTruncate
)

var commandsByName = map[string]schema.Events{
	"INSERT": schema.OnInsert, "UPDATE": schema.OnUpdate, "DELETE": schema.OnDelete, "TRUNCATE": schema.OnTruncate,
}

// branches follows which commands can lead to each step of a trigger's function, so that the part
// which is only for INSERT does not count against an UPDATE.
type branches struct {
	trusted bool // TG_OP keeps the value that the server gave it
	blocks  []branchBlock
}

// branchBlock holds the commands that reach its current branch, and those that may reach a later one.
type branchBlock struct{ current, later schema.Events }

func newBranches(f *frame, program *plpgsql.Program, body string) *branches {
	declares := func(v plpgsql.Variable) bool { return v.Name == commandVariable || v.AliasFor == commandVariable }
	assigns := func(step plpgsql.Step) bool {
		return slices.Contains(slices.Concat(step.Targets...), commandVariable) ||
			sqltext.FirstWord(step.SQL) == "call" && mentions(step.SQL, commandVariable)
	}
	if f.commands == 0 || slices.ContainsFunc(program.Variables, declares) || slices.ContainsFunc(program.Steps, assigns) ||
		strings.Contains(strings.ToLower(body), `u&"`) {
		return &branches{blocks: []branchBlock{{anyCommand, anyCommand}}}
	}
	return &branches{trusted: true, blocks: []branchBlock{{f.commands, f.commands}}}
}

func (b *branches) top() *branchBlock { return &b.blocks[len(b.blocks)-1] }
func (b *branches) reachable() bool   { return b.top().current != 0 }
func (b *branches) enter() {
	b.blocks = append(b.blocks, branchBlock{b.top().current, b.top().current})
}
func (b *branches) next()  { b.top().current = b.top().later }
func (b *branches) leave() { b.blocks = b.blocks[:len(b.blocks)-1] }

// narrow applies the condition that has just been analysed.
func (a *analysis) narrow(b *branches) {
	if !b.trusted || a.unit.tree == nil || len(a.unit.tree.Statements) != 1 {
		return
	}
	condition := soleExpression(a.unit.tree.Statements[0].GetStmt())
	holds, fails := a.commandsWhere(condition)
	b.top().current &= holds
	b.top().later &= fails
}

// commandsWhere returns the commands under which a condition may be true, and those under which it may not be.
func (a *analysis) commandsWhere(condition *pg.Node) (holds, fails schema.Events) {
	n := condition.GetBoolExpr()
	if n == nil {
		if named, ok := a.commandTest(condition.GetAExpr()); ok {
			return named, anyCommand &^ named
		}
		return anyCommand, anyCommand
	}
	holds, fails = a.commandsWhere(n.GetArgs()[0])
	for _, argument := range n.GetArgs()[1:] {
		if h, f := a.commandsWhere(argument); n.GetBoolop() == pg.BoolExprType_AND_EXPR {
			holds, fails = holds&h, fails|f
		} else {
			holds, fails = holds|h, fails&f
		}
	}
	if n.GetBoolop() == pg.BoolExprType_NOT_EXPR {
		return fails, holds
	}
	return holds, fails
}

// commandTest returns the commands for which a comparison of TG_OP with literals is true.
func (a *analysis) commandTest(n *pg.A_Expr) (named schema.Events, ok bool) {
	left, literals, operator := n.GetLexpr(), []*pg.Node{n.GetRexpr()}, texts(n.GetName())
	if sub := left.GetSubLink(); sub.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK { // the subject of a CASE
		left = soleExpression(sub.GetSubselect())
	}
	if n.GetKind() == pg.A_Expr_Kind_AEXPR_IN {
		literals = n.GetRexpr().GetList().GetItems()
	} else if n.GetKind() != pg.A_Expr_Kind_AEXPR_OP {
		return 0, false
	}
	if bareName(left) != commandVariable || len(operator) != 1 || operator[0] != "=" && operator[0] != "<>" {
		return 0, false
	}
	// Only then can nobody give the operator another meaning, now or while the statement runs.
	if path := a.codeSchemas(qualify(operator)); a.unit.path.anywhere || len(path) == 0 || path[0] != systemSchema {
		return 0, false
	}
	for _, literal := range literals {
		name, isString := a.stringOf(literal)
		if !isString {
			return 0, false
		}
		named |= commandsByName[name]
	}
	if operator[0] == "<>" {
		named = anyCommand &^ named
	}
	return named, true
}
