package antijoin

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
)

// rows is what a query or an item of FROM yields.
type rows struct {
	columns []value
	changes changes
	pairs   [][2]variable // that are equal in each of them
	// kept are the scans of people that they consist of, and nullable those that an outer join may leave out.
	kept, nullable []*scan
}

// join adds the rows that are joined to these.
func (r *rows) join(other rows) {
	r.changes, r.pairs = union(r.changes, other.changes), union(r.pairs, other.pairs)
	r.kept, r.nullable = union(r.kept, other.kept), union(r.nullable, other.nullable)
}

// walker goes through one text: the statement's, a view's, or that of one reference to a WITH query.
type walker struct {
	*analysis
	views   []int32 // the locations of those that it is in
	entries map[*bind.RangeEntry][]value
	values  map[*bind.Expr]value
	// open holds the WITH queries that it is in, and whether each has referred to itself.
	open  map[*bind.CTE]bool
	level *level
}

// level is the query whose expressions are being walked.
type level struct {
	grouped      changes // of the rows that its aggregates get
	hasAggregate bool
}

func (a *analysis) newWalker(views []int32) walker {
	return walker{analysis: a, views: views, entries: map[*bind.RangeEntry][]value{}, values: map[*bind.Expr]value{}, open: map[*bind.CTE]bool{}}
}

func (w walker) query(q *bind.Query) (r rows) {
	if !w.env.Budget.Spend(1) {
		return r
	}
	w.level = &level{}
	for _, c := range q.With {
		if c.Query.Modification != nil { // it runs whether or not it is read
			w.commonTable(c)
		}
	}
	if q.Left != nil {
		r = w.setOperation(q)
	} else {
		r = w.selection(q)
	}
	for _, e := range slices.Concat(q.Keys, q.Limit) {
		w.expr(e)
	}
	return r
}

// selection is a plain SELECT, VALUES or a write.
func (w walker) selection(q *bind.Query) (r rows) {
	if q.Modification != nil {
		r.join(w.entry(q.Modification.Target))
	}
	for _, e := range q.From {
		r.join(w.entry(e))
	}
	w.choose(&r, q.Where)
	w.markAbsent(q)
	if w.level.grouped = r.changes; q.Modification != nil {
		w.write(q.Modification, r)
	}
	for _, target := range q.Targets {
		w.expr(target.Expr)
	}
	for _, output := range q.Outputs {
		r.columns = append(r.columns, w.expr(output.Expr))
	}
	having, _ := w.clause(q.Having)
	for i := range r.columns {
		r.columns[i].changes = r.columns[i].changes.where(r.pairs)
	}
	if having = having.where(r.pairs); w.level.hasAggregate && q.Node.GetGroupClause() == nil { // there is one row in any case
		r = rows{columns: r.columns}
	}
	if having != nil {
		r.changes = union(r.changes, having)
		w.judge(&r)
	}
	return r
}

// choose applies a WHERE, which may be nil.
func (w walker) choose(r *rows, where *bind.Clause) {
	chosen, pairs := w.clause(where)
	r.pairs = union(r.pairs, pairs)
	r.changes = union(r.changes, chosen).where(r.pairs)
	w.judge(r)
}

// judge finds out whose rows the changes may add.
func (w walker) judge(r *rows) {
	r.changes = r.changes.each(func(c *change) {
		if c.moves&rises == 0 {
			return
		}
		people := slices.Concat(r.kept, r.nullable)
		if slices.Contains(r.nullable, c.scan) { // what may be left out along with it is not what it excludes
			people = slices.DeleteFunc(slices.Clone(r.kept), func(s *scan) bool { return s == c.scan })
		}
		c.scan.isTested, c.addsPeople = true, c.addsPeople || len(people) > 0
		c.isSamePerson = c.isSamePerson || w.isShownWith(c, people)
	})
}

// clause returns what a condition, which may be nil, does to rows, and what is equal in those that meet it.
func (w walker) clause(c *bind.Clause) (chosen changes, pairs [][2]variable) {
	for i := 0; c != nil && i < len(c.Conjuncts); i++ {
		e := c.Conjuncts[i]
		if chosen = union(chosen, w.expr(e).changes.asRows()); isEquality(e) {
			left, right := w.expr(e.Args[0]), w.expr(e.Args[1])
			pairs = append(pairs, pairsOf(left, right)...)
			noteLookup(left, e.Args[1])
			noteLookup(right, e.Args[0])
		}
	}
	return chosen, pairs
}

func noteLookup(key value, wanted *bind.Expr) {
	if len(key.from) == 1 && len(key.cells) == 1 && !wanted.Has.Any(bind.HasColumnRef) && slices.Contains(key.cells[0].owner.Columns(), key.cells[0].column.Name) {
		key.from[0].isLookedUp = true
	}
}

func (w walker) write(m *bind.Modification, chosen rows) {
	if m.Source != nil {
		w.finish(w.query(m.Source))
	}
	if m.Command == bind.Update || m.Command == bind.Delete { // a row that is missed stays on the list
		for _, c := range chosen.changes {
			c.scan.isTested = true
		}
	}
	for _, action := range m.Actions {
		for _, e := range action.Exprs {
			w.returned(w.expr(e))
		}
	}
	w.finish(chosen)
}

func (w walker) setOperation(q *bind.Query) rows {
	left, right := w.query(q.Left), w.query(q.Right)
	if len(left.columns) != len(q.Outputs) || len(right.columns) != len(q.Outputs) { // some columns are not known
		left.columns, right.columns = blur(left.columns, q.Outputs), blur(right.columns, q.Outputs)
	}
	r := left
	if q.Node.GetOp() == pg.SetOperation_SETOP_EXCEPT {
		match(slices.Concat(left.columns, right.columns)...)
		compared := merge(right.columns...).changes.through(isTrue)
		excluded := union(right.changes, compared).through(negation).asRows()
		r.pairs = union(r.pairs, pairsOf(value{fields: left.columns}, value{fields: right.columns}))
		r.changes = union(r.changes, excluded.where(r.pairs))
		w.judge(&r)
	} else {
		r = combine(q.Outputs, left, right)
	}
	for i, output := range q.Outputs {
		if w.values[output.Expr] = r.columns[i]; mayFail(output.Expr) { // in the conversion to a common type
			w.compute(output.Expr, merge(left.columns[i], right.columns[i]))
		}
	}
	return r
}

// combine is UNION or INTERSECT.
func combine(outputs []*bind.Column, arms ...rows) (r rows) {
	for _, output := range outputs {
		r.columns = append(r.columns, value{is: variable{output: output}})
	}
	for _, arm := range arms {
		pairs := pairsOf(value{fields: r.columns}, value{fields: arm.columns})
		r.join(rows{changes: arm.changes.where(pairs), kept: arm.kept, nullable: arm.nullable})
		for i, column := range arm.columns {
			r.columns[i] = merge(r.columns[i], column.moved(column.changes.where(pairs)))
			r.columns[i].is = variable{output: outputs[i]}
		}
	}
	return r
}

// blur returns a value for each of some columns, which may be any of those given.
func blur(values []value, columns []*bind.Column) []value {
	return slices.Repeat([]value{merge(values...)}, len(columns))
}

// entry returns the rows of an item of FROM, and keeps its columns for the references to them.
func (w walker) entry(e *bind.RangeEntry) (r rows) {
	switch e.Kind {
	case bind.JoinEntry:
		return w.join(e)
	case bind.RelationEntry:
		r = w.relation(e)
	case bind.CTEEntry:
		r = w.commonTable(e.CTE)
	case bind.SubqueryEntry:
		r = w.query(e.Subquery)
	case bind.OtherEntry, bind.AuditEntry, bind.CreatedEntry:
	}
	if len(r.columns) != len(e.Columns) || bind.HasWildcard(e.Columns) {
		r.columns = blur(r.columns, e.Columns)
	}
	for _, call := range e.Exprs {
		result := w.compute(call, w.expr(call))
		r.changes = union(r.changes, result.changes)
		for i := range r.columns {
			r.columns[i] = merge(r.columns[i], result.moved(nil))
		}
	}
	w.entries[e] = slices.Clone(r.columns)
	return r
}

func (w walker) commonTable(c *bind.CTE) rows {
	if _, isOpen := w.open[c]; isOpen || c.Query == nil {
		w.open[c] = true
		return rows{}
	}
	w.open[c], w.values = false, map[*bind.Expr]value{}
	defer delete(w.open, c)
	r := w.query(c.Query)
	if w.open[c] { // its values are not followed through the rounds
		for _, held := range merge(r.columns...).cells {
			held.expose("recurses on")
		}
	}
	return r
}

func (w walker) relation(e *bind.RangeEntry) rows {
	relation, path := e.Relation, append(slices.Clip(w.views), e.Location)
	if !bind.IsDerived(relation) || effects.IsVouchedFor(w.env.Catalog, relation) || w.env.Catalog.Owner(relation.OID) != nil {
		return w.table(&scan{site: w.siteAt(path, relation)}, e.IsTarget)
	}
	defer w.env.Budget.Nest()()
	if view := w.Context.BoundView(relation); view != nil && view.Query != nil {
		return w.newWalker(path).query(view.Query)
	}
	return rows{}
}

func (w walker) isAlias(column *schema.Column) bool {
	kinds, _ := w.env.Catalog.People()
	return slices.ContainsFunc(kinds, func(kind route.People) bool {
		return slices.ContainsFunc(kind.Aliases, func(alias route.Link) bool { return alias.Columns[0] == column })
	})
}

func (w walker) table(s *scan, isTarget bool) (r rows) {
	if w.holdsPeople(s.site) {
		r.kept = []*scan{s}
	}
	if s.scopes != nil && !w.MasksCells {
		r.changes = changes{{scan: s, moves: falls}}
	}
	if isTarget {
		s.exposure = "writes to it"
	}
	keys, from := s.owner.Columns(), []*scan{s}
	w.env.Budget.Spend(len(s.relation.Columns))
	for i := range s.relation.Columns {
		column := &s.relation.Columns[i]
		v := value{is: variable{scan: s, column: column.Name}, from: from}
		// A masked cell reads as NULL, as the masks promise. Only one that says whose row it is makes a row go missing.
		if s.isSuppression() || s.scopes != nil && w.MasksCells && (slices.Contains(keys, column.Name) || w.isAlias(column)) {
			isProtected := w.Context.IsProtected(s.relation, i)
			if isProtected && w.MasksCells {
				v.changes = changes{{scan: s, moves: nulls}}
			}
			if s.isSuppression() {
				v.cells = []cell{{site: s.site, column: column, isProtected: isProtected}}
			}
		}
		r.columns = append(r.columns, v)
	}
	return r
}
