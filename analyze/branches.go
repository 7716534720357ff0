package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

const (
	commandVariable = "tg_op"
	anyCommand      = schema.OnInsert | schema.OnUpdate | schema.OnDelete | schema.OnTruncate
)

var commandsByName = map[string]schema.Events{
	"INSERT": schema.OnInsert, "UPDATE": schema.OnUpdate, "DELETE": schema.OnDelete, "TRUNCATE": schema.OnTruncate,
}

// branches follows which commands can lead to each step of a trigger's function, so that the part which is
// only for INSERT, or only for a change of some column, does not count against another UPDATE.
type branches struct {
	trusted bool // TG_OP keeps the value that the server gave it
	jumps   bool // an EXIT may leave a block early
	blocks  []branchBlock
}

// branchBlock holds the commands that reach its current branch, a later one, and its end.
type branchBlock struct {
	current, later, end schema.Events
	guarded             bool // the current branch has a condition
}

func newBranches(f *frame, program *plpgsql.Program) *branches {
	declares := func(v plpgsql.Variable) bool { return v.Name == commandVariable || v.AliasFor == commandVariable }
	assigns := func(step plpgsql.Step) bool {
		return slices.Contains(slices.Concat(step.Targets...), commandVariable) ||
			sqltext.FirstWord(step.SQL) == "call" && mentions(step.SQL, commandVariable)
	}
	if f.commands == 0 || slices.ContainsFunc(program.Variables, declares) || slices.ContainsFunc(program.Steps, assigns) {
		return &branches{blocks: []branchBlock{{current: anyCommand}}}
	}
	return &branches{trusted: true, jumps: program.Labels != nil, blocks: []branchBlock{{current: f.commands}}}
}

func (b *branches) top() *branchBlock { return &b.blocks[len(b.blocks)-1] }

func (b *branches) enter(loop bool) {
	block := branchBlock{current: b.top().current, later: b.top().current}
	if loop || b.jumps {
		block.end = block.current
	}
	b.blocks = append(b.blocks, block)
}

func (b *branches) next() {
	block := b.top()
	block.end, block.current, block.guarded = block.end|block.current, block.later, false
}

func (b *branches) leave() {
	block := *b.top()
	if block.end |= block.current; block.guarded { // there is no ELSE
		block.end |= block.later
	}
	b.blocks = b.blocks[:len(b.blocks)-1]
	b.top().current = block.end
}

// stepAmong analyses a step, and notes which commands get past it.
func (a *analysis) stepAmong(b *branches, step plpgsql.Step, vs *versions) {
	block, f := b.top(), a.unit.frame
	block.guarded = block.guarded || step.Guards
	outer := f.unreached
	f.unreached = outer || block.current == 0
	defer func() { f.unreached = outer }()
	if !step.Guards || !b.trusted {
		if a.step(step, vs); step.Action == plpgsql.Return && b.trusted {
			block.current = 0
		}
		return
	}
	var condition *pg.Node
	if tree := a.definition(step.SQL); tree != nil && len(tree.Statements) == 1 {
		condition, a.unit.tree = soleExpression(tree.Statements[0].GetStmt()), tree
	}
	holds, fails := a.guard(condition, func() { a.step(step, vs) })
	block.current, block.later = block.current&holds, block.later&fails
}

// guard analyses a condition, and returns the commands under which it may hold, and may not.
func (a *analysis) guard(condition *pg.Node, analyse func()) (holds, fails schema.Events) {
	outer := a.foregone
	a.foregone = nil
	holds, fails = a.commandsWhere(condition, false)
	analyse()
	a.foregone = outer
	return holds, fails
}

// commandsWhere returns the commands under which a condition may be true, and those under which it may not be.
// Under a NOT, null and false would part ways.
func (a *analysis) commandsWhere(condition *pg.Node, negated bool) (holds, fails schema.Events) {
	n, test := condition.GetBoolExpr(), condition.GetAExpr()
	if n == nil {
		if named, ok := a.commandTest(test); ok {
			return named, anyCommand &^ named
		}
		if test != nil && (!negated || test.GetKind() != pg.A_Expr_Kind_AEXPR_OP) && a.asksIfChanged(test) {
			if put(&a.foregone, test, true); test.GetKind() == pg.A_Expr_Kind_AEXPR_NOT_DISTINCT {
				return anyCommand, 0
			}
			return 0, anyCommand
		}
		return anyCommand, anyCommand
	}
	negates := n.GetBoolop() == pg.BoolExprType_NOT_EXPR
	holds, fails = a.commandsWhere(n.GetArgs()[0], negated || negates)
	for _, argument := range n.GetArgs()[1:] {
		if h, f := a.commandsWhere(argument, negated); n.GetBoolop() == pg.BoolExprType_AND_EXPR {
			holds, fails = holds&h, fails|f
		} else {
			holds, fails = holds|h, fails&f
		}
	}
	if negates {
		return fails, holds
	}
	return holds, fails
}

// commandTest returns the commands for which a comparison of TG_OP with literals is true.
func (a *analysis) commandTest(n *pg.A_Expr) (named schema.Events, ok bool) {
	left, operator := n.GetLexpr(), texts(n.GetName())
	if sub := left.GetSubLink(); sub.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK { // the subject of a CASE
		left = soleExpression(sub.GetSubselect())
	}
	if bareName(left) != commandVariable || len(operator) != 1 || operator[0] != "=" && operator[0] != "<>" || !a.systemComesFirst() {
		return 0, false
	}
	var names []string
	switch right := n.GetRexpr(); {
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_IN:
		names, ok = a.literalTexts(right.GetList().GetItems()...)
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY && operator[0] == "=":
		names, ok = a.literalArray(right)
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_OP:
		names, ok = a.literalTexts(right)
	}
	if !ok {
		return 0, false
	}
	for _, name := range names {
		named |= commandsByName[name]
	}
	if operator[0] == "<>" {
		named = anyCommand &^ named
	}
	return named, true
}
