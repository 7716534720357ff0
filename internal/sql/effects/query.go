package effects

import (
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Query returns what a query does. Its outputs count in full only where the server computes them in any case; else
// each counts once it is read.
func (w Walker) Query(q *bind.Query) (r Result) {
	for _, c := range q.With {
		r.Add(w.commonTable(c))
	}
	m := q.Modification
	if m != nil {
		r.Add(w.target(m.Target, m.OnlyAddsRows()))
	}
	for _, e := range q.From {
		r.Add(w.entry(e))
	}
	for _, inner := range []*bind.Query{q.Left, q.Right} {
		if inner != nil {
			r.Add(w.Query(inner))
		}
	}
	if q.Values != nil {
		r.Add(w.Expr(q.Values))
	}
	if q.Execute != nil {
		r.Add(w.execute(q.Execute))
	}
	if m != nil {
		r.Add(w.clause(q.Where))
		w.modify(q, &r)
		return r
	}
	r.Add(w.targets(q))
	r.Add(w.clause(q.Where))
	r.Add(w.clause(q.Having))
	r.Add(w.Exprs(q.Keys...))
	r.Add(w.Exprs(q.Limit...))
	if q.Locks {
		w.C.Notes.Flags |= LocksRows
		if r.properties |= marksRows; !q.Outermost {
			r.properties |= hasSideEffects | mayError
		}
	}
	if q.KeepsOutputs || q.Exists && w.lateral { // the list of an EXISTS is dropped too late for a lateral reference
		r.Add(w.force(q.Outputs))
	}
	return r
}

func (w Walker) clause(c *bind.Clause) Result {
	if c == nil {
		return Result{}
	}
	return w.Exprs(c.Conjuncts...)
}

// targets evaluates an output list. Under EXISTS and in a view, an output's effects wait for a use of it. So do
// those of a column that * brings into a subquery, unless computing it can fail or has effects.
func (w Walker) targets(q *bind.Query) (r Result) {
	view := w.text.view
	for _, target := range q.Targets {
		computed := w.Expr(target.Expr)
		kept := w.text.results[target.Expr]
		if target.Starred && q.InFrom && computed.properties == 0 && !w.measured {
			continue
		}
		if !q.Exists && view == nil {
			r.Add(computed)
			kept.Effects = nil
			continue
		}
		// A policy, a default or a cast can make it volatile too.
		isVolatile := func() bool {
			return isVolatile(target.Has, computed) || computed.fails() && w.C.Inspect(computed).Traits.Has(traits.Volatile)
		}
		if r.addProperties(computed); target.Has.Any(bind.HasSetReturning) || !q.Exists && isVolatile() {
			r.include(computed.Effects)
		}
		// A client's own expression can tell of a value without failing: by the memory that it takes, or a subquery that it runs.
		if !target.Plain && (q.Exists || view.temporary) && !w.C.Inspect(computed).IsHarmless() {
			kept.properties |= mayError
		}
	}
	return r
}

func isVolatile(has bind.Features, r Result) bool {
	return has.Any(bind.HasVolatile) || r.properties.has(volatileView)
}

func (w Walker) subLink(e *bind.Expr) Result {
	if e.CanBecomeJoin() {
		return w.Query(e.Query)
	}
	return w.settleRowMarks(w.Query(e.Query))
}

// cteUse is what a reference to a WITH query does.
type cteUse struct{ fails, inlined bool }

func (w Walker) commonTable(c *bind.CTE) (r Result) {
	query := w.Query(c.Query)
	r.Add(query)
	for _, feedback := range c.Feedback {
		previous, source := w.Expr(feedback[0]), w.Expr(feedback[1])
		if previous.Effects != nil {
			previous.Flow.add(source.Flow)
			if source.Effects != nil {
				previous.Effects.parts = append(previous.Effects.parts, part{Effects: source.Effects})
			}
		}
	}
	// The planner makes a subquery of it, and leaves its unused columns alone. A materialized one computes every column.
	view := w.text.view
	inlined := c.Inlinable && view != nil && !view.temporary && !isVolatile(c.Query.Has, query) && !query.properties.has(runsTypeCode|hasSideEffects)
	if !inlined {
		r.Add(w.force(c.Query.Outputs))
	}
	r.Add(w.Exprs(c.Search...))
	if w.text.ctes == nil {
		w.text.ctes = map[*bind.CTE]cteUse{}
	}
	w.text.ctes[c] = cteUse{r.fails(), inlined}
	return r
}

// entry returns what reading any row of a range entry does.
func (w Walker) entry(e *bind.RangeEntry) (r Result) {
	w.lateral = w.lateral || e.Lateral
	switch e.Kind {
	case bind.RelationEntry:
		r.Add(relationScan{c: w.contextOf(e), relation: e.Relation, only: e.Only}.rows())
	case bind.CTEEntry:
		use := w.text.ctes[e.CTE]
		if use.fails {
			r.properties |= mayError
		}
		if use.inlined {
			r.addWholeRow(w.forcedByRowMarks(e.CTE.Query.Outputs))
		}
	case bind.SubqueryEntry:
		q := e.Subquery
		query := w.Query(q)
		r.Add(query)
		if merged := q.Simple && !query.properties.has(volatileView); w.text.view != nil && (!merged || e.Lateral && q.Has.Any(bind.HasAggregate)) {
			r.addWholeRow(w.forcedByRowMarks(q.Outputs))
		}
	case bind.JoinEntry:
		r.Add(w.join(e.Join))
	case bind.OtherEntry, bind.AuditEntry, bind.CreatedEntry:
	}
	r.Add(w.Exprs(e.Exprs...))
	return r
}

// target is entry for the relation that a write or COPY names.
func (w Walker) target(e *bind.RangeEntry, onlyAddsRows bool) Result {
	if onlyAddsRows {
		return withoutScans(w.entry(e))
	}
	return w.entry(e)
}

func (w Walker) join(j *bind.Join) (r Result) {
	r.Add(w.entry(j.Left))
	r.Add(w.entry(j.Right))
	r.Add(w.clause(j.On))
	r.Add(w.Exprs(j.Compared...))
	for _, column := range j.Using {
		r.Add(w.Exprs(column.Left, column.Right, column.Equality, column.Merged.Expr))
	}
	return r
}

// UPDATE, DELETE, MERGE and FOR UPDATE keep a copy of each row that they join, in case they have to try it again. Of a
// view that the planner cannot merge into the query, that is every column, used or not.

func (w Walker) forcedByRowMarks(columns []*bind.Column) Result {
	w.lateral = false // this is no lateral reference to them
	return w.force(columns)
}

func (r *Result) addWholeRow(forced Result) {
	if forced.Effects != nil {
		r.wholeRows = append(r.wholeRows, forced.Effects)
	}
}

// settleRowMarks ends what the planner plans as one: a statement, or a subquery that never becomes a join.
func (w Walker) settleRowMarks(planned Result) (r Result) {
	r.Flow = r.Add(planned)
	// The query of a function that may be inlined becomes part of any caller's.
	if planned.properties.has(marksRows) || w.text.frame.isInlinable() {
		for _, row := range planned.wholeRows {
			r.include(row)
		}
	}
	r.wholeRows, r.properties = nil, r.properties&^marksRows
	return r
}

// modify adds a write's actions and RETURNING to r, with the written columns first among its touches.
func (w Walker) modify(q *bind.Query, r *Result) {
	m := q.Modification
	if m.Source != nil {
		r.Add(w.Query(m.Source))
	}
	if m.Command != bind.Insert {
		r.properties |= marksRows
	}
	if m.Command == bind.Update {
		r.Add(w.targets(q))
	}
	for _, action := range m.Actions {
		evaluated, written := action.Exprs, r
		if m.Guarded {
			if written = new(Result); action.OnConflict {
				evaluated = evaluated[1:]
			}
		}
		r.Add(w.Exprs(evaluated...))
		if action.Event != 0 {
			w.write(m.Target, action, written)
		}
	}
	if m.Command != bind.Update {
		r.Add(w.targets(q))
	}
}

func (w Walker) write(target *bind.RangeEntry, action *bind.Action, r *Result) {
	c, change := w.C, Change{Relation: target.Relation, Only: target.Only, Event: action.Event}
	if action.OnConflict {
		c = c.Idle()
	}
	for _, set := range action.Sets {
		assigned := assignmentOf(set)
		if assigned.Flow = w.valueOf(set.Value, r).Flow; set.Value.Edit != nil && c.a.Env.Catalog.HasPaths() {
			assigned.document = w.takeApart(set.Value)
		}
		change.Sets = append(change.Sets, assigned)
	}
	if target.Created != nil {
		r.Add(c.writeCreated(target.Created, change))
	}
	if target.Relation != nil {
		change = writer{c, r}.write(change)
	}
	if action.Event == schema.OnInsert {
		if w.text.inserts == nil {
			w.text.inserts = map[*bind.RangeEntry]Change{}
		}
		w.text.inserts[target] = change
	}
}
