package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

const (
	commandVariable = "tg_op"
	anyCommand      = schema.OnInsert | schema.OnUpdate | schema.OnDelete | schema.OnTruncate
)

var commandsByName = map[string]schema.Events{
	"INSERT": schema.OnInsert, "UPDATE": schema.OnUpdate, "DELETE": schema.OnDelete, "TRUNCATE": schema.OnTruncate,
}

// branches follows which commands can lead to each step of a trigger's function, so that the part which is only for
// INSERT, or only for a change of some column, does not count against another UPDATE.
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

func newBranches(trigger *Trigger, program *plpgsql.Program) *branches {
	declares := func(v plpgsql.Variable) bool { return v.Name == commandVariable || v.AliasFor == commandVariable }
	assigns := func(step plpgsql.Step) bool {
		return slices.Contains(slices.Concat(step.Targets...), commandVariable) ||
			sqltext.FirstWord(step.SQL) == "call" && slices.Contains(syntax.NamesIn(step.SQL), commandVariable)
	}
	if trigger == nil || trigger.Fires == 0 || slices.ContainsFunc(program.Variables, declares) || slices.ContainsFunc(program.Steps, assigns) {
		return &branches{blocks: []branchBlock{{current: anyCommand}}}
	}
	return &branches{trusted: true, jumps: program.Labels != nil, blocks: []branchBlock{{current: trigger.Fires}}}
}

func (b *branches) top() *branchBlock { return &b.blocks[len(b.blocks)-1] }

func (b *branches) isUnreached() bool { return b.top().current == 0 }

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

// pass notes which commands get past a step. For a condition, holds and fails are those under which it may be true, and may not.
func (b *branches) pass(step plpgsql.Step, holds, fails schema.Events) {
	switch block := b.top(); {
	case step.Guards:
		block.guarded, block.current, block.later = true, block.current&holds, block.later&fails
	case step.Action == plpgsql.Return && b.trusted:
		block.current = 0
	}
}

// commandsWhere returns the commands under which a condition may be true, and those under which it may not be.
// negated says that it stands under a NOT, where null and false part ways.
func (t *triggerForms) commandsWhere(condition *pg.Node, negated bool) (holds, fails schema.Events) {
	n, test := condition.GetBoolExpr(), condition.GetAExpr()
	if n == nil {
		if named, ok := t.commandTest(test); ok {
			return named, anyCommand &^ named
		}
		if test == nil || negated && test.GetKind() == pg.A_Expr_Kind_AEXPR_OP || !t.asksIfUnchangedDiffers(test) {
			return anyCommand, anyCommand
		}
		t.decided = append(t.decided, test)
		if test.GetKind() == pg.A_Expr_Kind_AEXPR_NOT_DISTINCT {
			return anyCommand, 0
		}
		return 0, anyCommand
	}
	negates := n.GetBoolop() == pg.BoolExprType_NOT_EXPR
	holds, fails = t.commandsWhere(n.GetArgs()[0], negated || negates)
	for _, argument := range n.GetArgs()[1:] {
		if h, f := t.commandsWhere(argument, negated); n.GetBoolop() == pg.BoolExprType_AND_EXPR {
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
func (t *triggerForms) commandTest(n *pg.A_Expr) (named schema.Events, ok bool) {
	left, operator := n.GetLexpr(), syntax.Strings(n.GetName())
	if sub := left.GetSubLink(); sub.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK { // the subject of a CASE
		left = syntax.SoleExpression(sub.GetSubselect())
	}
	if syntax.BareName(left) != commandVariable || len(operator) != 1 || operator[0] != "=" && operator[0] != "<>" || !t.names.systemComesFirst() {
		return 0, false
	}
	var names []string
	switch right := n.GetRexpr(); {
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_IN:
		names, ok = t.constants.texts(right.GetList().GetItems()...)
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY && operator[0] == "=":
		names, ok = t.constants.array(right)
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_OP:
		names, ok = t.constants.texts(right)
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
