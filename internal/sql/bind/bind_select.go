package bind

import (
	"iter"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// role is what a query is for.
type role struct {
	outermost, exists bool
	// recursive is told the columns of a recursive query's first term, before the second is bound.
	recursive func([]*Column)
}

// Query binds a query that DDL defines or runs. outermost says that its rows are the statement's own.
func (b *Binder) Query(node *pg.Node, s *Scope, outermost bool) *Query {
	return b.query(node, s, role{outermost: outermost})
}

// query binds anything that can stand where a query does.
func (b *Binder) query(node *pg.Node, outer *Scope, r role) *Query {
	switch n := node.GetNode().(type) {
	case *pg.Node_SelectStmt:
		return b.selectStmt(n.SelectStmt, outer, r)
	case *pg.Node_InsertStmt:
		return writeBinder{b}.insert(n.InsertStmt, outer)
	case *pg.Node_UpdateStmt:
		return writeBinder{b}.update(n.UpdateStmt, outer)
	case *pg.Node_DeleteStmt:
		return writeBinder{b}.delete(n.DeleteStmt, outer)
	case *pg.Node_MergeStmt:
		return writeBinder{b}.merge(n.MergeStmt, outer)
	case *pg.Node_ExecuteStmt:
		return statementBinder{b}.execute(n.ExecuteStmt, outer)
	}
	b.Names.MarkUnknown(node)
	return &Query{Outputs: []*Column{wildcardOf()}}
}

func (b *Binder) selectStmt(n *pg.SelectStmt, outer *Scope, r role) *Query {
	q := &Query{Node: n, Outermost: r.outermost, Exists: r.exists, Locks: len(n.GetLockingClause()) > 0}
	q.Grouped = slices.ContainsFunc(n.GetGroupClause(), func(item *pg.Node) bool { return item.GetGroupingSet() == nil })
	s := b.newLevel(q, n.GetWithClause(), outer)
	switch {
	case n.GetLarg() != nil:
		b.setOperation(n, s, r)
	case len(n.GetValuesLists()) > 0:
		b.values(n.GetValuesLists(), s)
	default:
		fromBinder{b}.from(n.GetFromClause(), s)
		q.afterGrouping = n.GetGroupClause() != nil
		b.targetList(n.GetTargetList(), s)
		q.afterGrouping = false
		q.Where = b.clause(n.GetWhereClause(), s)
		q.afterGrouping = n.GetGroupClause() != nil
		q.Having = b.clause(n.GetHavingClause(), s)
		for _, window := range n.GetWindowClause() {
			q.Keys = append(q.Keys, b.window(window.GetWindowDef(), s))
		}
	}
	groupsBySets, distinctOn := b.sortClauses(n, s)
	limited := b.limitClauses(n, s)

	own := q.addFeatures()
	// The server drops the output list of an EXISTS only from a plain query, as simplify_EXISTS_query says.
	if r.exists && (own.Any(HasWindow|HasAggregate|HasSetReturning) || groupsBySets || limited && !b.hasPositiveLimit(n) || q.Locks ||
		q.Having != nil || n.GetWithClause() != nil) {
		q.KeepsOutputs = true
	}
	q.Simple = isSimple(n, q.Has)
	if groupsBySets || distinctOn || limited || own.Any(HasWindow) {
		q.Outputs = withoutOrigins(q.Outputs)
	} else if len(n.GetGroupClause())+len(n.GetDistinctClause()) > 0 {
		q.Outputs = changed(q.Outputs, b.typer.keepExactOrigin)
	}
	return q
}

// addFeatures sets Has, and returns the features of all but its WITH and FROM clauses.
func (q *Query) addFeatures() (own Features) {
	for e := range q.exprs() {
		own |= e.Has
	}
	for _, inner := range []*Query{q.Left, q.Right} {
		if inner != nil {
			own |= inner.Has
		}
	}
	q.Has |= own
	return own
}

// exprs yields the expressions that a query evaluates outside WITH, FROM and a write's actions.
func (q *Query) exprs() iter.Seq[*Expr] {
	all := slices.Concat(q.Keys, q.Limit)
	for _, target := range q.Targets {
		all = append(all, target.Expr)
	}
	for _, clause := range []*Clause{q.Where, q.Having} {
		if clause != nil {
			all = append(all, clause.Conjuncts...)
		}
	}
	if q.Values != nil {
		all = append(all, q.Values)
	}
	return slices.Values(all)
}

func isSimple(n *pg.SelectStmt, has Features) bool {
	// Beside a plain column, and with no GROUP BY, an aggregate must be a subquery's.
	plainColumn := func(target *pg.Node) bool { return target.GetResTarget().GetVal().GetColumnRef() != nil }
	aggregates := has.Any(HasAggregate) && !slices.ContainsFunc(n.GetTargetList(), plainColumn)
	return !aggregates && !has.Any(HasWindow|HasSetReturning|HasVolatile) &&
		n.GetLarg() == nil && n.GetWithClause() == nil && n.GetLimitCount() == nil && n.GetLimitOffset() == nil && n.GetHavingClause() == nil &&
		len(n.GetGroupClause())+len(n.GetDistinctClause())+len(n.GetSortClause())+len(n.GetLockingClause()) == 0
}

// hasPositiveLimit reports whether a query has no OFFSET, and a positive number as its LIMIT.
func (b *Binder) hasPositiveLimit(n *pg.SelectStmt) bool {
	if n.GetLimitOffset() != nil {
		return false
	}
	count, _ := b.constants.integer(n.GetLimitCount())
	return count > 0
}

// keepExactOrigin keeps the origin of a grouped column only if its equal values have the same text, and so the same subject.
func (t typer) keepExactOrigin(c *Column) {
	if c.Origin.Entry == nil {
		return
	}
	if source := c.Origin.Entry.Relation.Column(c.Origin.Name); source == nil || source.Loose || !types.HasOneSpelling(t.types.Base(source.Type)) {
		c.Origin = Owner{}
	}
}

// clause binds a condition, or returns nil for none. The planner may evaluate each of its conjuncts by itself.
func (b *Binder) clause(node *pg.Node, s *Scope) *Clause {
	if node == nil {
		return nil
	}
	c := &Clause{Node: node, Level: s.level, Conjuncts: b.each(s, syntax.Conjuncts(node)), names: slices.Clone(s.entries), outerJoins: b.record.outerJoins}
	for _, conjunct := range c.Conjuncts {
		b.typer.convertTo(conjunct, conjunct.Type)
	}
	return c
}

// targetList binds an output list.
func (b *Binder) targetList(targets []*pg.Node, s *Scope) {
	q := s.level
	add := func(t Target, name string) *Column {
		output := &Column{Name: name, Value: t.Value, Expr: t.Expr}
		output.Constant = false
		q.Targets, q.Outputs = append(q.Targets, t), append(q.Outputs, output)
		return output
	}
	for _, node := range targets {
		target := node.GetResTarget()
		value, plain := target.GetVal(), target.GetVal().GetColumnRef() != nil
		if !syntax.IsStar(value) {
			if output := add(Target{Expr: b.Expr(value, s), Plain: plain}, target.GetName()); output.Name == "" {
				output.Name, output.unsure = b.outputName(value, output.Expr), !b.namesItself(value)
			}
			continue
		}
		source, columns := b.expandStar(value, s)
		if !b.env.Budget.Spend(2 * len(columns)) {
			return
		}
		if source != nil {
			q.Targets = append(q.Targets, Target{Expr: source, Plain: plain})
		}
		for _, c := range columns {
			e := read(c)
			if source != nil {
				e = (&Expr{Label: "field " + c.Name, Value: e.Value}).evaluates(ref(&Column{Expr: source})).passesOn(e)
			}
			output := add(Target{Expr: e, Plain: true, Starred: source == nil}, c.Name)
			output.Wildcard, output.unsure = c.Wildcard, c.unsure
		}
		q.Stars = append(q.Stars, Star{value, q.Targets[len(q.Targets)-len(columns):]})
	}
}

// ValuesRow is one row of VALUES.
type ValuesRow struct {
	Items   []*Expr
	HasStar bool // some item stands for several values

	nodes []*pg.Node
}

func newValuesRow(nodes []*pg.Node, row *Expr) ValuesRow {
	return ValuesRow{row.Args, slices.ContainsFunc(nodes, syntax.IsStar), nodes}
}

// Location returns the offset of a token in its first item.
func (r ValuesRow) Location() int32 { return syntax.Location(r.nodes[0]) }

func (b *Binder) values(lists []*pg.Node, s *Scope) {
	q := s.level
	q.Values = &Expr{Label: "VALUES"}
	var columns []*Column
	for i, list := range lists {
		row := b.row(list.GetList().GetItems(), s)
		q.rows = append(q.rows, newValuesRow(list.GetList().GetItems(), row))
		if q.Values.evaluates(row); i == 0 {
			columns = row.Fields
			continue
		}
		columns = b.typer.pairUp(columns, row.Fields)
		for _, c := range columns {
			q.Values.evaluates(c.Expr)
		}
	}
	for i, c := range columns {
		// Reading any column computes whole rows.
		e := (&Expr{Label: "VALUES column", Carries: []*Expr{c.Expr}}).evaluates(ref(&Column{Expr: q.Values}))
		q.Outputs = append(q.Outputs, &Column{Name: numbered("column", i+1), Value: c.asText(), Expr: e, Wildcard: c.Wildcard})
	}
	if HasWildcard(q.Outputs) {
		q.Outputs = []*Column{b.typer.blur(q.Outputs)}
	}
	s.entries = []visibleEntry{visible(&RangeEntry{Name: "*VALUES*", Columns: q.Outputs})}
}

func (b *Binder) setOperation(n *pg.SelectStmt, s *Scope, r role) {
	q, keepsAll := s.level, n.GetOp() == pg.SetOperation_SETOP_UNION && n.GetAll()
	arm := role{exists: r.exists && keepsAll}
	q.Left = b.selectStmt(n.GetLarg(), s, arm)
	if r.recursive != nil {
		r.recursive(q.Left.Outputs)
	}
	q.Right = b.selectStmt(n.GetRarg(), s, arm)
	q.Outputs, q.KeepsOutputs = b.typer.pairUp(q.Left.Outputs, q.Right.Outputs), keepsAll
	for _, c := range q.Outputs {
		q.Targets = append(q.Targets, Target{Expr: c.Expr, Plain: true})
		if !keepsAll {
			q.Keys = append(q.Keys, b.typer.sortKey(read(c)))
		}
		c.Value = c.asText()
	}
}

// limitClauses binds LIMIT and OFFSET, and reports whether there is either.
func (b *Binder) limitClauses(n *pg.SelectStmt, s *Scope) bool {
	for _, node := range []*pg.Node{n.GetLimitCount(), n.GetLimitOffset()} {
		b.constants.passOn(node.GetAConst())
		if number := node.GetAConst(); node != nil && (number.GetIval() == nil || b.constants.tree.Negated(number.GetLocation())) {
			count := b.Operands(s, node)
			count.Risk = MayError // it may be negative
			s.level.Limit = append(s.level.Limit, count)
		}
	}
	return n.GetLimitCount() != nil || n.GetLimitOffset() != nil
}
