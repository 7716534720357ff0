package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// What can fail in a policy mostly reads no row, as in tenant = current_setting('app.tenant')::int. The filter
// evaluates such a part before any filtered scan starts. Past that, it cannot fail on a hidden row.

// rowFree is a part of a policy that the client's own text can repeat, with the same outcome.
type rowFree struct {
	layout.Repeated
	fallible bool
}

type probeKey struct {
	node *pg.Node
	on   scan
}

// lookups is how a text's names were resolved.
type lookups struct {
	schemas  []string // the qualifiers
	offPath  bool     // an unqualified name may mean something outside pg_catalog
	scans    bool     // some function reads a table
	unsteady bool     // it calls something that differs from one call to the next
}

// tryAhead records the trials for the policy at hand.
func (a *analysis) tryAhead(on scan, e schema.Expression, condition *pg.Node) {
	if a.mode.filtered != nil && !a.mode.noisy && !on.idle && on.reader != nil && a.client() != nil && !on.relation.Temporary {
		a.tryInOrder(on, condition, a.overrides(on, e))
	}
}

// overrides returns the row-free conditions by which other permissive policies let a row pass before this one is
// evaluated. The server joins them by OR in descending order of name. That is not documented, so tests hold each version to it.
func (a *analysis) overrides(on scan, e schema.Expression) (guards []layout.Guard) {
	const newestTested = 18_9999
	if e.Restrictive || !sqltext.IsASCII(e.Name) || a.schema.Version() > newestTested {
		return nil
	}
	commands := e.Events & (a.mode.applied[on.relation] | schema.OnSelect) &^ schema.OnInsert
	others, _ := a.schema.Policies(on.reader, on.relation, commands)
	slices.SortFunc(others, func(x, y schema.Expression) int { return strings.Compare(y.Name, x.Name) })
	for _, other := range others {
		if other.Name <= e.Name || other.Events&commands != commands || len(other.SQL) >= longestCachedDefinition {
			continue
		}
		for _, operand := range operandsOf(a.conditionOf(other), nil, pg.BoolExprType_OR_EXPR) {
			guards = a.guarded(on, guards, operand, false)
		}
	}
	return guards
}

func (a *analysis) guarded(on scan, guards []layout.Guard, by *pg.Node, holds bool) []layout.Guard {
	if part := a.repeatable(on, by); part != nil {
		return append(slices.Clip(guards), layout.Guard{Repeated: part.Repeated, Holds: holds})
	}
	return guards
}

// tryInOrder follows the constructs whose order of evaluation the planner keeps, so that a part is not tried where
// the policy itself would pass it by.
func (a *analysis) tryInOrder(on scan, node *pg.Node, guards []layout.Guard) {
	if a.tryWhole(on, node, guards) {
		return
	}
	switch junction, choice := node.GetBoolExpr(), node.GetCaseExpr(); {
	case junction != nil && junction.GetBoolop() != pg.BoolExprType_NOT_EXPR:
		for _, operand := range junction.GetArgs() {
			if a.tryInOrder(on, operand, guards); junction.GetBoolop() == pg.BoolExprType_OR_EXPR {
				guards = a.guarded(on, guards, operand, false)
			}
		}
	case choice != nil && choice.GetArg() == nil:
		for _, branch := range choice.GetArgs() {
			when := branch.GetCaseWhen()
			a.tryInOrder(on, when.GetExpr(), guards)
			a.tryInOrder(on, when.GetResult(), a.guarded(on, guards, when.GetExpr(), true))
			guards = a.guarded(on, guards, when.GetExpr(), false)
		}
		a.tryInOrder(on, choice.GetDefresult(), guards)
	default:
		sqltext.Walk(node, func(message proto.Message) bool {
			inner, isNode := message.(*pg.Node)
			// Some functions work only in FROM.
			return !isNode || inner == node || inner.GetRangeFunction().GetColdeflist() == nil && !a.tryWhole(on, inner, guards)
		})
	}
}

// tryWhole reports whether a node reads no row, and so has been dealt with.
func (a *analysis) tryWhole(on scan, node *pg.Node, guards []layout.Guard) bool {
	part := a.repeatable(on, node)
	if part == nil || !part.fallible {
		return part != nil
	}
	put(&a.unit.tried, node, true)
	a.unit.triesConditionally = a.unit.triesConditionally || guards != nil
	known := func(t layout.Trial) bool {
		return t.Repeated == part.Repeated && (t.Guards == nil || slices.Equal(t.Guards, guards))
	}
	if !slices.ContainsFunc(a.drawn.Trials, known) {
		a.drawn.Trials = append(a.drawn.Trials, layout.Trial{Repeated: part.Repeated, Guards: guards})
	}
	return true
}

// triedExpr analyses a part that has been tried ahead, and so can no longer fail.
func (a *analysis) triedExpr(node *pg.Node, s *scope) (v value) {
	before := a.marks
	a.idly(func() { v = a.exprByKind(node, s) })
	before.sets = a.sets // a subquery around it can still yield several rows
	a.marks = before
	return v
}

// repeatable returns nil for an expression that reads a row, or that a copy of its text would not stand for.
func (a *analysis) repeatable(on scan, node *pg.Node) *rowFree {
	key := probeKey{node, on}
	part, known := a.probed[key]
	if !known && isComputed(node) && standsAlone(node) {
		part = a.repeat(on, node)
		put(&a.probed, key, part)
	}
	return part
}

func isComputed(node *pg.Node) bool {
	switch node.GetNode().(type) {
	case *pg.Node_FuncCall, *pg.Node_AExpr, *pg.Node_SubLink, *pg.Node_BoolExpr, *pg.Node_CaseExpr, *pg.Node_CoalesceExpr,
		*pg.Node_NullTest, *pg.Node_BooleanTest, *pg.Node_AIndirection, *pg.Node_MinMaxExpr, *pg.Node_AArrayExpr:
		return true
	}
	return node.GetTypeCast() != nil && node.GetTypeCast().GetArg().GetAConst() == nil
}

// plainLiterals are the types whose literals mean the same under any settings.
var plainLiterals = words("text varchar bpchar name bool int2 int4 int8 numeric uuid json jsonb jsonpath inet cidr")

// standsAlone reports whether deparsed SQL refers to nothing around it, and reads the same in any session.
// The deparser qualifies each column in a subquery, by a name that no query further out has.
func standsAlone(node *pg.Node) bool {
	var defined, used []string
	plain := true
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.ColumnRef:
			used = append(used, qualify(texts(n.GetFields())).schema)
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

func isPlainLiteral(text string, typ *pg.TypeName) bool {
	name := lastName(typ.GetNames())
	if typ.GetArrayBounds() != nil && strings.Contains(text, "NULL") { // see array_nulls
		return false
	}
	return plainLiterals[name] || name == "interval" && !strings.Contains(text, "-") && shortInterval.MatchString(text)
}

// repeat analyses an expression by itself, as the server would read it in the client's text.
func (a *analysis) repeat(on scan, node *pg.Node) *rowFree {
	sql, err := sqltext.Spell(node)
	if err != nil {
		return nil
	}
	faithful := false
	p, found := a.probe(func(p *analysis) {
		p.inPolicy, p.security, p.lookups = true, on.rowSecurity, &lookups{}
		p.stored("SELECT "+sql, "", func(statement *pg.Node) {
			p.unit.path, p.unit.probed = a.sessionPath(), true
			copied := statement.GetSelectStmt().GetTargetList()[0].GetResTarget().GetVal()
			p.expr(copied, nil)
			faithful = shapeOf(copied) == shapeOf(node) && !p.foldsRows(copied)
		})
	})
	effects := found.Internal.Traits
	switch client := a.client(); {
	case !faithful, found.Opaque != "", p.missed != nil, p.lookups.offPath, p.lookups.unsteady,
		effects.Has(traits.Speaks | traits.Writes | traits.Sets), p.locksRows,
		// A volatile function sees what is written meanwhile.
		effects.Has(traits.Volatile) && p.lookups.scans,
		// The policy itself needs neither the client's privileges nor its right to look up a name.
		len(p.scans) > 0 && on.reader != client,
		slices.ContainsFunc(p.lookups.schemas, func(name string) bool { return !a.schema.MayUse(client, name) }):
		return nil
	}
	repeated := layout.Repeated{SQL: sql, Volatile: p.volatile > 0, ReturnsSet: p.sets > 0, ReadsTables: p.lookups.scans || len(p.scans) > 0}
	return &rowFree{repeated, p.policyFailsSince(on.relation, marks{})}
}

// foldsRows reports whether an expression that has been analysed is an aggregate or a window of the query around it.
func (a *analysis) foldsRows(node *pg.Node) (folds bool) {
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.SelectStmt:
			return false
		case *pg.FuncCall:
			folds = folds || slices.ContainsFunc(a.resolved[n], func(f *schema.Function) bool { return f.Kind != schema.PlainFunction })
		case *pg.JsonAggConstructor, *pg.GroupingFunc:
			folds = true
		}
		return true
	})
	return folds
}
