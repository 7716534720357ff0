package antijoin

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

func (w walker) types() types.Catalog { return types.Catalog{Schema: w.env.Schema} }

func (w walker) expr(e *bind.Expr) value {
	v, isKnown := w.values[e]
	if !isKnown && w.env.Budget.Spend(1) {
		v = w.evaluate(e)
		w.values[e] = v
		w.env.Budget.Spend(len(v.changes) * len(v.changes))
	}
	return v
}

// operands returns all that an expression is given.
func (w walker) operands(e *bind.Expr) (all value) {
	for _, operand := range slices.Concat(e.Args, e.Carries) {
		all = merge(all, w.expr(operand))
	}
	for _, call := range e.Calls {
		for _, arg := range call.Args {
			if arg != nil {
				all = merge(all, w.expr(arg))
			}
		}
	}
	return all
}

func (w walker) evaluate(e *bind.Expr) value {
	if e.Kind == bind.SubLink {
		return w.subLink(e)
	}
	v, n := w.operands(e), e.Node
	switch {
	case e.Kind == bind.ColumnRef:
		return w.column(e.Column)
	case e.Kind == bind.RelationColumn && e.Index < len(w.entries[e.Entry]):
		return w.entries[e.Entry][e.Index]
	case e.Kind == bind.SystemColumn:
		if columns := w.entries[e.Entry]; len(columns) > 0 { // it goes NULL as they do
			v = columns[0]
			v.is = variable{}
		}
		return v
	case n.GetParamRef() != nil:
		return value{is: variable{parameter: n.GetParamRef().GetNumber()}}
	case e.Label == "row" && e.Calls == nil, e.Label == "ROW" && e.Calls == nil:
		v = w.pass(e, v)
		for _, arg := range e.Args {
			v.fields = append(v.fields, w.expr(arg))
		}
		return v
	case n == nil: // a step that the server adds
		return w.pass(e, v)
	case n.GetBoolExpr() != nil, n.GetNullTest() != nil, n.GetBooleanTest() != nil:
		return w.compare(e, v, connective(n))
	case n.GetAExpr() != nil && e.Type == schema.Bool && n.GetAExpr().GetKind() != pg.A_Expr_Kind_AEXPR_NULLIF:
		return w.operator(e, v)
	case isAggregate(e):
		return w.aggregate(e, v)
	}
	if n.GetFuncCall() != nil { // such as strpos(c.email, b.domain)
		match(v)
	}
	if w.keepsWhole(e) {
		v = w.pass(e, v)
	} else {
		v = w.compute(e, v)
	}
	if v.changes = v.changes.through(transferOf(e)); n.GetTypeCast() != nil && w.keepsIdentity(e) {
		v.is = w.expr(e.Args[0]).is
	}
	return v
}

func (w walker) column(c *bind.Column) value {
	switch merged, isMerged := w.values[c.Expr]; {
	case len(c.Owners) == 0:
		return w.expr(c.Expr)
	case len(c.Owners) > 1 && isMerged: // by USING
		return merged
	case len(c.Owners) > 1 && len(c.Expr.Carries) == 1: // one side of a second USING
		return w.expr(c.Expr.Carries[0])
	}
	owner := c.Owners[0]
	columns := w.entries[owner.Entry]
	if i := slices.IndexFunc(owner.Entry.Columns, func(own *bind.Column) bool { return own.Expr == c.Expr }); i >= 0 && i < len(columns) && len(c.Owners) == 1 {
		return columns[i]
	}
	return w.named(c.Owners)
}

// named returns the value of the columns of some entries that have a name.
func (w walker) named(owners []bind.Owner) value {
	var found []value
	for _, owner := range owners {
		columns, before := w.entries[owner.Entry], len(found)
		for i, v := range columns {
			if owner.Entry.Columns[i].Name == owner.Name {
				found = append(found, v)
			}
		}
		if len(found) == before {
			found = append(found, merge(columns...))
		}
	}
	if len(found) == 1 {
		return found[0]
	}
	return merge(found...)
}

// connective returns the transfer of AND, OR, NOT, IS NULL, IS TRUE and their kin.
func connective(n *pg.Node) transfer {
	switch test := n.GetBooleanTest().GetBooltesttype(); {
	case n.GetBoolExpr().GetBoolop() == pg.BoolExprType_NOT_EXPR:
		return negation
	case n.GetBoolExpr() != nil:
		return monotone
	case n.GetNullTest().GetNulltesttype() == pg.NullTestType_IS_NULL, test == pg.BoolTestType_IS_UNKNOWN:
		return isNull
	case n.GetNullTest() != nil, test == pg.BoolTestType_IS_NOT_UNKNOWN:
		return transfer{falls, anyWay, falls}
	case test == pg.BoolTestType_IS_TRUE:
		return isTrue
	case test == pg.BoolTestType_IS_FALSE:
		return isFalse
	case test == pg.BoolTestType_IS_NOT_TRUE:
		return transfer{rises, falls, rises}
	}
	return transfer{falls, rises, rises}
}

// acceptsNull are the server's functions that make something of a NULL. Any other is taken to return NULL for it.
var acceptsNull = syntax.Words(`concat concat_ws format num_nulls num_nonnulls quote_nullable array_append array_prepend array_cat array_position
	json_build_array json_build_object jsonb_build_array jsonb_build_object`)

func transferOf(e *bind.Expr) transfer {
	n := e.Node
	switch {
	case acceptsNull[syntax.LastName(n.GetFuncCall().GetFuncname())]:
		return arbitrary
	case n.GetTypeCast() != nil, n.GetCollateClause() != nil:
		return monotone
	case n.GetFuncCall() != nil, n.GetAIndirection() != nil, n.GetAExpr().GetKind() == pg.A_Expr_Kind_AEXPR_OP:
		return strict
	}
	return arbitrary
}

func isEquality(e *bind.Expr) bool {
	n := e.Node.GetAExpr()
	kinds := []pg.A_Expr_Kind{pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT}
	return syntax.LastName(n.GetName()) == "=" && slices.Contains(kinds, n.GetKind()) && len(e.Args) > 1 && isCompiled(e)
}

func isOrdering(operator string) bool {
	return slices.Contains([]string{"<", "<=", ">", ">="}, operator) || strings.Contains(operator, "BETWEEN")
}

// operator is a comparison of any kind.
func (w walker) operator(e *bind.Expr, all value) value {
	n := e.Node.GetAExpr()
	name, kind := syntax.LastName(n.GetName()), n.GetKind()
	if name != "=" && name != "<>" && !w.isLikePerson(e) {
		all = w.compute(e, all)
	}
	if len(e.Args) > 1 && !isOrdering(name) {
		match(w.expr(e.Args[0]), w.expr(e.Args[1]), all)
	}
	if n.GetLexpr() == nil || len(e.Args) < 2 || !isCompiled(e) || kind == pg.A_Expr_Kind_AEXPR_DISTINCT || kind == pg.A_Expr_Kind_AEXPR_NOT_DISTINCT {
		return w.compare(e, all, arbitrary)
	}
	v, left, right := w.compare(e, all, strict), w.expr(e.Args[0]), w.expr(e.Args[1])
	switch {
	case kind == pg.A_Expr_Kind_AEXPR_OP_ANY, kind == pg.A_Expr_Kind_AEXPR_OP_ALL:
		v.changes = quantified(name, kind == pg.A_Expr_Kind_AEXPR_OP_ALL, left, right, right.changes)
	case kind == pg.A_Expr_Kind_AEXPR_OP && (name == ">" || name == ">="):
		v.changes = union(left.changes.tested(monotone), right.changes.tested(negation))
	case kind == pg.A_Expr_Kind_AEXPR_OP && (name == "<" || name == "<="):
		v.changes = union(left.changes.tested(negation), right.changes.tested(monotone))
	}
	return v
}

// quantified returns the changes of tested = ANY (items) or tested <> ALL (items), given those of the set of items.
func quantified(operator string, isAll bool, tested, item value, items changes) changes {
	if operator == "=" && !isAll || operator == "<>" && isAll {
		items = items.where(pairsOf(tested, item))
	}
	if items = items.tested(isTrue); isAll {
		items = items.through(negation)
	}
	return union(items, tested.changes.tested(strict))
}

func (w walker) subLink(e *bind.Expr) value {
	r, n := w.query(e.Query), e.Node.GetSubLink()
	for i, output := range e.Query.Outputs {
		if i < len(r.columns) {
			w.values[output.Expr] = r.columns[i]
		}
	}
	all, item := w.operands(e), merge(r.columns...)
	if item.fields = r.columns; len(r.columns) == 1 {
		item = r.columns[0]
	}
	switch kind := n.GetSubLinkType(); kind {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return value{changes: r.changes.tested(isTrue)}
	case pg.SubLinkType_ANY_SUBLINK, pg.SubLinkType_ALL_SUBLINK:
		name := "="
		if len(n.GetOperName()) > 0 {
			name = syntax.LastName(n.GetOperName())
		}
		if name != "=" && name != "<>" {
			all = w.compute(e, all)
		}
		if w.compare(e, all, strict); !isOrdering(name) {
			match(w.expr(e.Args[1]), item)
		}
		return value{changes: quantified(name, kind == pg.SubLinkType_ALL_SUBLINK, w.expr(e.Args[1]), item, union(r.changes, item.changes))}
	case pg.SubLinkType_ARRAY_SUBLINK:
		array := all.moved(union(r.changes, item.changes.through(isTrue)))
		array.is = item.is
		return array
	default:
		if len(e.Query.Targets) == 1 && syntax.LastName(e.Query.Targets[0].Node.GetFuncCall().GetFuncname()) == "count" {
			item.changes = countOfMatches(item.changes)
		}
		return all.moved(union(r.changes.through(firstRow), item.changes))
	}
}

// countOfMatches returns the changes of a count that tests whether some rows have a match.
func countOfMatches(list changes) changes {
	return list.each(func(c *change) { c.moves, c.isTest = isTrue.apply(c.moves), c.isTest || c.scan.isMatched })
}

func isAggregate(e *bind.Expr) bool {
	return e.Node.GetFuncCall() != nil && slices.ContainsFunc(e.Functions, func(f *schema.Function) bool { return f.Kind == schema.Aggregate })
}

// aggregate follows whether there are rows, and how many. That a sum or an average is one of visible rows is as promised.
func (w walker) aggregate(e *bind.Expr, v value) value {
	n := e.Node.GetFuncCall()
	var rows changes
	if n.GetOver() == nil {
		rows, w.level.hasAggregate = w.level.grouped, true
	}
	switch name := syntax.LastName(n.GetFuncname()); {
	case !isCompiled(e):
		return w.compute(e, v).moved(union(rows, v.changes).through(arbitrary))
	case name == "count":
		return value{changes: union(rows.through(isTrue), countOfMatches(v.changes))}
	case name == "array_agg":
		array := v.moved(union(rows, v.changes).through(transfer{falls | nulls, anyWay, falls | nulls}))
		array.is = w.expr(e.Args[0]).is
		return array
	case name == "bool_or", name == "string_agg":
		rows = rows.through(transfer{falls | nulls, anyWay, anyWay})
	case name == "bool_and", name == "every":
		rows = rows.through(transfer{rises | nulls, anyWay, anyWay})
	default:
		rows = rows.through(firstRow)
	}
	if !e.MayCallMinMax() {
		v = w.compute(e, v)
	}
	return v.moved(union(rows, v.changes))
}
