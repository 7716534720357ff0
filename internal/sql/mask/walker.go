package mask

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// use is what is done with a value, in the end.
type use uint8

const (
	asValue use = 1 << iota
	inCondition
)

// reference is a column reference in the text, or one that *, USING or the like stands for.
type reference struct {
	*bind.Expr
	level       *bind.Query
	inCondition bool // it is written in one
}

// isSpelt reports whether it is a name in the text, which can be replaced.
func (r reference) isSpelt() bool {
	return r.Node.GetColumnRef().GetLocation() > 0 && !syntax.IsStar(r.Node)
}

// condition is a clause whose conjuncts reject the rows of some entries for which they are NULL.
type condition struct {
	conjuncts []*bind.Expr
	entries   []*bind.RangeEntry
}

// walker finds the references of a statement, and follows each use of a value back to them.
type walker struct {
	budget *bind.Budget

	references []reference
	rows       []reference // whole-row references
	queries    []*bind.Query
	entries    []*bind.RangeEntry
	conditions []condition
	usings     []bind.UsingColumn
	// hidden holds the entries whose name a join's alias hides, and nullable those on the nullable side of an outer join.
	hidden, nullable effects.Set[*bind.RangeEntry]

	uses     map[*bind.Expr]use
	visited  effects.Set[*bind.Expr]
	feedback map[*bind.Expr]*bind.Expr // what fills each column of a recursive query's work table
	pending  []pendingUse
}

type pendingUse struct {
	*bind.Expr
	use use
}

// walk goes through a statement's query, whose outputs all count as used.
func walk(q *bind.Query, budget *bind.Budget) *walker {
	w := &walker{budget: budget, uses: map[*bind.Expr]use{}, feedback: map[*bind.Expr]*bind.Expr{}}
	w.query(q)
	for _, output := range q.Outputs {
		w.pending = append(w.pending, pendingUse{output.Expr, asValue})
	}
	for len(w.pending) > 0 && budget.Spend(1) {
		next := w.pending[len(w.pending)-1]
		w.pending = w.pending[:len(w.pending)-1]
		w.follow(next.Expr, next.use)
	}
	return w
}

// follow passes a use on to all that a value depends on.
func (w *walker) follow(e *bind.Expr, u use) {
	if e.Kind == bind.WindowKeys || e.Kind == bind.SortKey { // a condition on a row's number is none on its keys
		u = asValue
	}
	if w.uses[e]&u != 0 {
		return
	}
	w.uses[e] |= u
	for _, source := range slices.Concat(e.Args, e.Carries, w.behind(e)) {
		w.pending = append(w.pending, pendingUse{source, u})
	}
}

// behind returns what computes the column that an expression refers to, if it refers to one.
func (w *walker) behind(e *bind.Expr) []*bind.Expr {
	if e.Kind == bind.ColumnRef {
		return []*bind.Expr{e.Column.Expr}
	}
	if source := w.feedback[e]; source != nil {
		return []*bind.Expr{source}
	}
	return nil
}

func (w *walker) query(q *bind.Query) {
	w.queries = append(w.queries, q)
	for _, c := range q.With {
		w.query(c.Query)
		w.exprs(q, asValue, c.Search...)
		for _, pair := range c.Feedback {
			w.feedback[pair[0]] = pair[1]
		}
	}
	var chosen []*bind.RangeEntry
	for _, e := range q.From {
		w.entry(e)
		chosen = append(chosen, e.Members()...)
	}
	for _, inner := range []*bind.Query{q.Left, q.Right} {
		if inner != nil {
			w.query(inner)
		}
	}
	if m := q.Modification; m != nil {
		if w.modification(q); m.Command == bind.Merge { // the rows that do not match are used too
			chosen = nil
		} else {
			chosen = append(chosen, m.Target)
		}
	}
	if q.Values != nil {
		w.exprs(q, asValue, q.Values)
	}
	for _, target := range q.Targets {
		if w.expr(target.Expr, q, false); target.Has.Any(bind.HasSetReturning | bind.HasVolatile) {
			w.exprs(q, asValue, target.Expr)
		}
	}
	w.clause(q.Where, chosen)
	w.clause(q.Having, nil)
	w.exprs(q, asValue, slices.Concat(q.Keys, q.Limit)...)
}

func (w *walker) modification(q *bind.Query) {
	m := q.Modification
	if w.entries = append(w.entries, m.Target); m.Source != nil {
		w.query(m.Source)
	}
	for _, action := range m.Actions {
		for i, e := range action.Exprs {
			switch {
			case action.OnConflict && i == 0: // it names an index, and must stay as it is
			case m.Command == bind.Merge && i == 0, action.OnConflict && i == len(action.Exprs)-1:
				w.exprs(q, inCondition, e)
			default:
				w.exprs(q, asValue, e)
			}
		}
	}
}

func (w *walker) entry(e *bind.RangeEntry) {
	w.entries = append(w.entries, e)
	if e.Subquery != nil {
		w.query(e.Subquery)
	}
	if e.Join != nil {
		w.join(e)
	}
	w.exprs(e.Level, asValue, e.Exprs...)
}

func (w *walker) join(e *bind.RangeEntry) {
	j := e.Join
	w.entry(j.Left)
	w.entry(j.Right)
	var nullable, chosen []*bind.RangeEntry
	switch j.Type {
	case pg.JoinType_JOIN_LEFT:
		nullable, chosen = j.Right.Members(), j.Right.Members()
	case pg.JoinType_JOIN_RIGHT:
		nullable, chosen = j.Left.Members(), j.Left.Members()
	case pg.JoinType_JOIN_FULL:
		nullable = e.Members()
	default:
		chosen = e.Members()
	}
	for _, member := range e.Members() {
		if e.Aliased {
			w.hidden.Add(member)
		}
		if slices.Contains(nullable, member) {
			w.nullable.Add(member)
		}
	}
	w.clause(j.On, chosen)
	w.exprs(e.Level, inCondition, j.Compared...)
	for _, column := range j.Using {
		w.exprs(e.Level, inCondition, column.Left, column.Right)
		w.expr(column.Left.Column.Expr, e.Level, true)
		w.expr(column.Right.Column.Expr, e.Level, true)
		equality := &bind.Expr{Calls: column.Equality.Calls, Comparison: &bind.Comparison{Sides: []*bind.Expr{column.Left, column.Right}}}
		w.conditions, w.usings = append(w.conditions, condition{[]*bind.Expr{equality}, chosen}), append(w.usings, column)
	}
}

func (w *walker) clause(c *bind.Clause, chosen []*bind.RangeEntry) {
	if c != nil {
		w.exprs(c.Level, inCondition, c.Conjuncts...)
		w.conditions = append(w.conditions, condition{c.Conjuncts, chosen})
	}
}

func (w *walker) exprs(level *bind.Query, u use, exprs ...*bind.Expr) {
	for _, e := range exprs {
		w.expr(e, level, u == inCondition)
		w.pending = append(w.pending, pendingUse{e, u})
	}
}

func (w *walker) expr(e *bind.Expr, level *bind.Query, isCondition bool) {
	if !w.visited.Add(e) || !w.budget.Spend(1) {
		return
	}
	switch {
	case e.Kind == bind.SubLink:
		w.query(e.Query)
	case e.Kind == bind.ColumnRef:
		w.references = append(w.references, reference{e, level, isCondition})
	case e.Label == "row" && e.Node.GetColumnRef() != nil:
		w.rows = append(w.rows, reference{e, level, isCondition})
	}
	filter := e.Node.GetFuncCall().GetAggFilter()
	for _, arg := range e.Args {
		if filter != nil && len(arg.Args) == 1 && arg.Args[0].Node == filter {
			w.exprs(level, inCondition, arg)
		} else {
			w.expr(arg, level, isCondition)
		}
	}
}

// carried visits the references to relations' columns whose values an expression may hold. isComputed says that a
// function or an operator lies between.
func (w *walker) carried(root *bind.Expr, visit func(e *bind.Expr, isComputed bool)) {
	type step struct {
		*bind.Expr
		isComputed bool
	}
	var seen effects.Set[step]
	for queue := []step{{root, false}}; len(queue) > 0 && w.budget.Spend(1); queue = queue[1:] {
		at := queue[0]
		if at.Expr == nil || !seen.Add(at) {
			continue
		}
		if readsRelation(at.Expr) {
			visit(at.Expr, at.isComputed)
		}
		sources := slices.Concat(at.Carries, w.behind(at.Expr))
		for _, call := range at.Calls {
			sources = append(sources, call.Args...)
		}
		isComputed := at.isComputed || at.Node.GetAExpr() != nil || at.Node.GetFuncCall() != nil
		for _, source := range sources {
			queue = append(queue, step{source, isComputed})
		}
	}
}

// readsRelation reports whether an expression refers to a column of a table or view, with no subquery between.
func readsRelation(e *bind.Expr) bool {
	return e.Kind == bind.ColumnRef && e.Column.Expr.Kind == bind.RelationColumn
}

// passedOn returns the reference to a relation's column that an expression is, through subqueries that pass it on, or
// nil. rowForRow says that a condition on it could as well stand in the innermost of them.
func passedOn(e *bind.Expr) (base *bind.Expr, rowForRow bool) {
	rowForRow = true
	var level *bind.Query // the subquery that has been entered
	for !readsRelation(e) {
		switch {
		case e.Kind == bind.ColumnRef:
			for _, owner := range e.Column.Owners {
				rowForRow = rowForRow && (level == nil || owner.Entry.Level == level) && owner.Entry.Subquery != nil && owner.Entry.Subquery.Simple
				level = owner.Entry.Subquery
			}
			e = e.Column.Expr
		case e.Label == "either" && len(e.Carries) == 1: // one side of USING
			e = e.Carries[0]
		default:
			return nil, false
		}
	}
	return e, rowForRow && (level == nil || e.Column.Expr.Entry.Level == level)
}
