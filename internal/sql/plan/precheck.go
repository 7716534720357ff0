package plan

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// prechecks finds the parts of a policy that can fail but read no row, as in tenant = current_setting('app.tenant')::int.
// The filter evaluates such a part before any filtered scan starts. Past that, it cannot fail on a hidden row.
type prechecks struct {
	p          *planner
	repeatable map[repeatKey]*repeatable
}

// repeatable is a part of a policy that the client's own text can repeat, with the same outcome.
type repeatable struct {
	Repeated
	fallible bool
}

type repeatKey struct {
	node *pg.Node
	on   effects.Scan
}

// policyPrechecks is prechecks for one policy.
type policyPrechecks struct {
	prechecks
	on     effects.Scan
	policy *boundPolicy
}

func (c prechecks) plan(on effects.Scan, e schema.Expression, policy *boundPolicy) {
	if p := c.p; p.filtered != nil && !p.unrepeatable && !on.Idle && on.Reader != nil && p.clientSecurity().Reader != nil && !on.Relation.Temporary {
		own := policyPrechecks{c, on, policy}
		own.inOrder(policy.condition.Node, own.overrides(e))
	}
}

// overrides returns the row-free conditions by which other permissive policies let a row pass before this one is
// evaluated. The server joins them by OR in descending order of name. That is not documented, so tests hold each version to it.
func (c policyPrechecks) overrides(e schema.Expression) (guards []Guard) {
	const newestTested = 18_9999
	live := c.p.env.Schema
	if e.Restrictive || !sqltext.IsASCII(e.Name) || live.Version() > newestTested {
		return nil
	}
	commands := e.Events & (c.p.policies.commands(c.on.Relation) | schema.OnSelect)
	others, _ := live.Policies(c.on.Reader, c.on.Relation, commands)
	slices.SortFunc(others, func(x, y schema.Expression) int { return strings.Compare(y.Name, x.Name) })
	for _, other := range others {
		if other.Name <= e.Name || other.Events&commands != commands || len(other.SQL) >= bind.LongestCachedText {
			continue
		}
		for _, operand := range syntax.Operands(c.p.conditionOf(other), pg.BoolExprType_OR_EXPR) {
			guards = c.guarded(guards, operand, false)
		}
	}
	return guards
}

// guarded adds a condition to the guards, if it reads no row.
func (c policyPrechecks) guarded(guards []Guard, by *pg.Node, holds bool) []Guard {
	if part := c.repeat(by); part != nil {
		return append(slices.Clip(guards), Guard{Repeated: part.Repeated, Holds: holds})
	}
	return guards
}

// inOrder follows the constructs whose order of evaluation the planner keeps, so that a part is not checked where the
// policy itself would pass it by.
func (c policyPrechecks) inOrder(node *pg.Node, guards []Guard) {
	if c.whole(node, guards) {
		return
	}
	switch junction, choice := node.GetBoolExpr(), node.GetCaseExpr(); {
	case junction != nil && junction.GetBoolop() != pg.BoolExprType_NOT_EXPR:
		for _, operand := range junction.GetArgs() {
			if c.inOrder(operand, guards); junction.GetBoolop() == pg.BoolExprType_OR_EXPR {
				guards = c.guarded(guards, operand, false)
			}
		}
	case choice != nil && choice.GetArg() == nil:
		for _, branch := range choice.GetArgs() {
			when := branch.GetCaseWhen()
			c.inOrder(when.GetExpr(), guards)
			c.inOrder(when.GetResult(), c.guarded(guards, when.GetExpr(), true))
			guards = c.guarded(guards, when.GetExpr(), false)
		}
		c.inOrder(choice.GetDefresult(), guards)
	default:
		sqltext.Walk(node, func(message proto.Message) bool {
			inner, isNode := message.(*pg.Node)
			// Some functions work only in FROM.
			return !isNode || inner == node || inner.GetRangeFunction().GetColdeflist() == nil && !c.whole(inner, guards)
		})
	}
}

// whole reports whether a node reads no row, and if it can fail, adds its precheck.
func (c policyPrechecks) whole(node *pg.Node, guards []Guard) bool {
	part, out := c.repeat(node), c.p.out
	if part == nil || !part.fallible {
		return part != nil
	}
	c.policy.prechecked.Add(node)
	c.policy.guarded = c.policy.guarded || guards != nil
	covers := func(known Precheck) bool {
		return known.Repeated == part.Repeated && (known.Guards == nil || slices.Equal(known.Guards, guards))
	}
	if !slices.ContainsFunc(out.Prechecks, covers) {
		out.Prechecks = append(out.Prechecks, Precheck{Repeated: part.Repeated, Guards: guards})
	}
	return true
}

// repeat returns nil for an expression that reads a row, or that a copy of its text would not stand for.
func (c policyPrechecks) repeat(node *pg.Node) *repeatable {
	key := repeatKey{node, c.on}
	part, known := c.repeatable[key]
	if !known && isComputed(node) && standsAlone(node) {
		part = c.analyseCopy(node)
		c.repeatable[key] = part
	}
	return part
}

// analyseCopy analyses an expression by itself, as the server would read it in the client's text.
func (c policyPrechecks) analyseCopy(node *pg.Node) *repeatable {
	sql, err := sqltext.Spell(node)
	if err != nil {
		return nil
	}
	probe := c.p.c.Analysis().Probe(bind.Assumptions{}).Under(c.on.RowSecurity)
	env, client := probe.Analysis().Env, c.p.clientSecurity().Reader
	b, statement := env.Stored("SELECT "+sql, bind.Text{Path: env.SessionPath})
	copied := syntax.SoleExpression(statement)
	if copied == nil || syntax.Fingerprint(copied) != syntax.Fingerprint(node) {
		return nil
	}
	e := b.Expr(copied, nil)
	names := b.TakeFindings()
	var r effects.Result
	r.Add(probe.Take(names))
	r.Add(probe.Evaluate(b, func(w effects.Walker) effects.Result { return w.Expr(e) }))
	found := probe.Analysis().Finish(r)
	flags := found.Notes.Flags
	switch {
	case foldsRows(e), found.Opaque != "", found.Notes.Missing != nil, names.OffSystemPath, flags.Has(effects.DiffersEachCall | effects.LocksRows),
		found.Traits.Has(traits.Speaks | traits.Writes | traits.Sets),
		// A volatile function sees what is written meanwhile.
		found.Traits.Has(traits.Volatile) && flags.Has(effects.ScansInFunction),
		// The policy itself needs neither the client's privileges nor its right to look up a name.
		r.ScansRelation() && c.on.Reader != client,
		slices.ContainsFunc(names.Qualifiers, func(name string) bool { return !env.Schema.MayUse(client, name) }):
		return nil
	}
	repeated := Repeated{SQL: sql, Volatile: r.IsVolatile(e), ReturnsSet: e.Has.Any(bind.HasSetReturning), ReadsTables: flags.Has(effects.ScansInFunction) || r.ScansRelation()}
	return &repeatable{repeated, probe.PolicyMayError(c.on.Relation, r)}
}

// foldsRows reports whether an expression has an aggregate or a window of the query around it.
func foldsRows(e *bind.Expr) bool {
	own := e.Node.GetGroupingFunc() != nil || e.Node.GetJsonObjectAgg() != nil || e.Node.GetJsonArrayAgg() != nil ||
		slices.ContainsFunc(e.Functions, func(f *schema.Function) bool { return f.Kind != schema.PlainFunction })
	return own || slices.ContainsFunc(e.Args, foldsRows)
}

func isComputed(node *pg.Node) bool {
	switch node.GetNode().(type) {
	case *pg.Node_FuncCall, *pg.Node_AExpr, *pg.Node_SubLink, *pg.Node_BoolExpr, *pg.Node_CaseExpr, *pg.Node_CoalesceExpr,
		*pg.Node_NullTest, *pg.Node_BooleanTest, *pg.Node_AIndirection, *pg.Node_MinMaxExpr, *pg.Node_AArrayExpr:
		return true
	}
	return node.GetTypeCast() != nil && node.GetTypeCast().GetArg().GetAConst() == nil
}

// standsAlone reports whether deparsed SQL refers to nothing around it, and reads the same in any session. The deparser
// qualifies each column in a subquery, by a name that no query further out has.
func standsAlone(node *pg.Node) bool {
	var defined, used []string
	plain := true
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.ColumnRef:
			used = append(used, syntax.NameOf(n.GetFields()).Schema)
		case *pg.Alias:
			defined = append(defined, n.GetAliasname())
		case *pg.RangeVar:
			if plain = plain && n.GetSchemaname() != ""; n.GetAlias() == nil { // a WITH query could take its name
				defined = append(defined, n.GetRelname())
			}
		case *pg.TypeCast:
			if literal := n.GetArg().GetAConst().GetSval(); literal != nil {
				plain = plain && isPlainLiteral(literal.GetSval(), n.GetTypeName())
			}
		case *pg.CollateClause:
			plain = false
		}
		return plain
	})
	return plain && !slices.ContainsFunc(used, func(name string) bool { return !slices.Contains(defined, name) })
}

// plainLiterals are the types whose literals mean the same under any settings.
var plainLiterals = syntax.Words("text varchar bpchar name bool int2 int4 int8 numeric uuid json jsonb jsonpath inet cidr")

func isPlainLiteral(text string, typ *pg.TypeName) bool {
	name := syntax.LastName(typ.GetNames())
	if typ.GetArrayBounds() != nil && strings.Contains(text, "NULL") { // see array_nulls
		return false
	}
	return plainLiterals[name] || name == "interval" && !strings.Contains(text, "-") && bind.IsShortInterval(text)
}
