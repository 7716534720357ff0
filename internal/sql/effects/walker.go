package effects

import (
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Walker evaluates the bound expressions, queries and statements of one text. It is passed by value.
type Walker struct {
	C    Context
	text *text
	// lateral is set inside an item of FROM that can refer to those beside it.
	lateral bool
	// measured is set under EXPLAIN ANALYZE, whose memory figures tell the size of values that nothing uses.
	measured bool
}

// text is what a walker knows about its text.
type text struct {
	// results holds each expression's, which is computed once however often it is referred to.
	results map[*bind.Expr]*Result
	ctes    map[*bind.CTE]cteUse
	// inserts holds what each INSERT proposes, for its ON CONFLICT.
	inserts map[*bind.RangeEntry]Change

	frame    *frame // nil outside a body
	rows     RowReader
	view     *viewText // nil unless it is a view's definition
	inPolicy bool
}

// RowReader reads a field of a row that the server supplies.
type RowReader func(c Context, row *bind.Row, name string) Result

func (c Context) walker() Walker {
	return Walker{C: c, text: &text{results: map[*bind.Expr]*Result{}}}
}

// In returns a walker for the same variables and rows that has evaluated nothing yet.
func (w Walker) In(c Context) Walker {
	other := c.walker()
	other.text.frame, other.text.rows = w.text.frame, w.text.rows
	return other
}

// WithRows is In for other rows.
func (w Walker) WithRows(rows RowReader) Walker {
	other := w.In(w.C)
	other.text.rows = rows
	return other
}

// Rows returns what reads the rows that the server supplies, or nil.
func (w Walker) Rows() RowReader { return w.text.rows }

// Taking evaluates what a binder binds, and takes the binder's findings.
func (w Walker) Taking(b *bind.Binder, evaluate func(Walker) Result) Result {
	evaluated := evaluate(w)
	r := Result{Flow: evaluated.Flow, fields: evaluated.fields}
	r.Add(w.C.Take(b.TakeFindings()))
	r.Add(evaluated)
	return r
}

// Expr returns what evaluating an expression does, and what its value may carry.
func (w Walker) Expr(e *bind.Expr) Result {
	if known := w.text.results[e]; known != nil {
		return *known
	}
	r := w.evaluate(e)
	r.owns = false
	w.text.results[e] = &r
	return r
}

// Exprs is Expr for several.
func (w Walker) Exprs(exprs ...*bind.Expr) (r Result) {
	for _, e := range exprs {
		r.Flow = Merge(r.Flow, r.Add(w.Expr(e)))
	}
	return r
}

// valueOf returns the result of an expression that r only refers to. If nothing has evaluated it, r does.
func (w Walker) valueOf(e *bind.Expr, r *Result) Result {
	if known := w.text.results[e]; known != nil {
		return *known
	}
	result := w.Expr(e)
	r.include(result.Effects)
	return result
}

func (w Walker) evaluate(e *bind.Expr) (r Result) {
	c := w.C
	if !c.a.Env.Budget.Spend(1) {
		return r
	}
	if e.Kind == bind.SubLink {
		r.Add(w.subLink(e))
	}
	for _, arg := range e.Args {
		if evaluated := w.Expr(arg); e.Kind == bind.SubLink && e.Risk&bind.LooksFallible != 0 {
			r.include(evaluated.Effects) // the query has said already whether its outputs can fail
			r.properties |= evaluated.properties & readsProtected
		} else {
			r.Add(evaluated)
		}
	}
	step := w.step(e)
	r.Flow, r.fields = r.Add(step), step.fields
	if step.properties.has(mayError) && r.properties.has(readsProtected) {
		r.properties |= failsOnProtected
	}
	if e.Kind == bind.WindowKeys && r.fails() {
		w.text.view.computeAlways(r) // the server computes them even for an unused column
	}
	return r
}

// step evaluates an expression whose Args have been.
func (w Walker) step(e *bind.Expr) (r Result) {
	c, own := w.C, w.byKind(e)
	r.Flow, r.fields = r.Add(own), own.fields
	for _, carried := range e.Carries {
		source := w.valueOf(carried, &r)
		switch {
		case e.Kind == bind.FieldSelect && e.Index < len(source.fields):
			r.Flow = source.fields[e.Index].flow
			continue
		case len(e.Carries) == 1 && e.Calls == nil && e.Type == carried.Type && e.Type != 0 && e.Kind != bind.Excluded:
			r.fields = source.fields
		}
		r.Flow = Merge(r.Flow, source.Flow)
	}
	for _, use := range e.Types {
		r.Add(c.UseType(use))
	}
	for _, call := range e.Calls {
		returned := w.call(call)
		if r.Add(returned); !call.Discarded {
			r.Flow = Merge(r.Flow, returned.Flow)
		}
		if len(e.Calls) == 1 && !call.Implicit && !call.Discarded && e.Carries == nil {
			r.fields = returned.fields
		}
	}
	for _, quoted := range e.Quoted {
		c.Notes.store(holder{kind: errorText}, w.valueOf(quoted, &r).Flow)
	}
	if e.Kind == bind.SortKey {
		c.Notes.store(holder{kind: sortKeys}, r.Flow)
		if e.Stored.Relation == nil && r.Flow.Labels() == nil {
			c.Notes.Flags |= SortsByComputed
		}
	}
	r.AddTraits(e.Traits)
	if e.Risk&(bind.MayError|bind.BadPattern) != 0 {
		r.properties |= mayError
	} else if e.Risk&bind.LooksFallible != 0 {
		r.properties |= looksFallible
	}
	return r
}

// byKind evaluates what only one kind of expression has.
func (w Walker) byKind(e *bind.Expr) (r Result) {
	c := w.C
	switch e.Kind {
	case bind.ColumnRef:
		if e.InMask {
			return Result{}
		}
		if e.Paths != nil {
			return w.readPaths(e)
		}
		return w.Read(e.Column)
	case bind.Excluded:
		if !c.holdsProposal(w.text.inserts[e.Entry], e.Name) {
			return w.Read(e.Column)
		}
	case bind.RelationColumn:
		return w.contextOf(e.Entry).sourceColumn(e, nil)
	case bind.SystemColumn:
		if e.Name == "xmax" && !e.Entry.Inserted {
			return c.lockers(e.Entry.Relation)
		}
	case bind.AddedColumn:
		name := catalog.ColumnName{Table: bind.NameOf(e.Entry.Relation), Column: e.Name}
		r.Flow = Merge(r.touch(c.a.Env.Catalog.Planned(name), false), columnHolder(e.Entry.Relation, "").flow())
	case bind.CreatedColumn:
		r.Flow = createdFlow(e.Entry.Created, e.Name)
	case bind.RowField:
		if w.text.rows == nil {
			return c.Opaque("it reads a row that is not known")
		}
		return w.text.rows(c, e.Row, e.Name)
	case bind.VariableRef:
		return w.text.frame.read(c, e.Variable, e.Name)
	case bind.RowComparison:
		w.text.frame.trigger.compare(c, e.Row, e.Name)
	case bind.WorkTable: // the query's own outputs are added once they are known
		r.Flow = &Flow{}
		r.own()
	case bind.CurrentOf:
		r.markUnfilterable("WHERE CURRENT OF takes no further condition, so name the row by its key")
		if e.Traits.Has(traits.ReadsCursors) {
			r.Add(c.fetch())
		}
	case bind.Computed, bind.FieldSelect, bind.SubLink, bind.SortKey, bind.WindowKeys:
	default:
		return c.Opaque("the analyser does not know the effects of " + e.Label)
	}
	return r
}

// contextOf returns the context in which an entry's relation is read. An INSERT reads none of the existing rows.
func (w Walker) contextOf(e *bind.RangeEntry) Context {
	if e.Inserted {
		return w.C.Idle()
	}
	return w.C
}

// Read returns what a use of a column does.
func (w Walker) Read(column *bind.Column) (r Result) {
	w.use(w.valueOf(column.Expr, &r), column.Evaluated, &r)
	return r
}

// use has r read a column, given the result of what computes it.
func (w Walker) use(source Result, isEvaluated bool, r *Result) {
	r.Flow, r.fields = source.Flow, source.fields
	if w.text.inPolicy && r.Flow.Labels() != nil {
		r.properties |= readsProtected
	}
	if isEvaluated {
		return
	}
	r.include(source.Effects)
	r.properties |= source.properties & hasSideEffects
	if source.fails() {
		r.properties |= mayError
		if w.lateral { // the server keeps what even an unused lateral output refers to
			w.text.view.computeAlways(*r)
		}
	}
}

// force reads the columns that the server computes even if nobody uses them, where that can fail and so print their inputs.
func (w Walker) force(columns []*bind.Column) (r Result) {
	for _, column := range columns {
		if source := w.Expr(column.Expr); !column.Evaluated && source.fails() {
			r.Add(w.Read(column))
		}
	}
	return r
}

// call evaluates one function that an expression may call.
func (w Walker) call(call bind.Call) (r Result) {
	arguments := make([]value, len(call.Args))
	for i, arg := range call.Args {
		if arg != nil {
			arguments[i] = w.value(arg, &r)
		}
	}
	c := w.C
	var returned Result
	switch {
	case call.Implicit:
		returned = c.Call(call.Function, flowOf(arguments))
	case call.UsesDefaults:
		var defaults Result
		arguments, defaults = c.withDefaults(call.Function, arguments)
		r.Add(defaults)
		fallthrough
	default:
		returned = c.invoke(call, arguments)
	}
	r.Flow, r.fields = r.Add(returned), returned.fields
	return r
}

// value returns an expression's value with its fields, to be stored in a variable.
func (w Walker) value(e *bind.Expr, r *Result) value {
	result := w.valueOf(e, r)
	v := value{e.Type, result.Flow, result.fields}
	if e.Fields != nil {
		v.fields = make([]field, len(e.Fields))
		for i, c := range e.Fields {
			v.fields[i] = field{c.Name, c.Wildcard, c.Type, w.valueOf(c.Expr, r).Flow}
		}
	}
	return v
}
