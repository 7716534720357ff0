package effects

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// viewText is the definition of a view while it is evaluated.
type viewText struct {
	temporary, materialized bool
	always                  Result // what it does whichever of its columns are used
}

// computeAlways has something count whichever columns of a view are used. Outside a view it does nothing.
func (v *viewText) computeAlways(r Result) {
	if v != nil && !v.materialized {
		v.always.include(r.Effects)
	}
}

// view returns the summary of a view or materialized view, whose result is what its joins, conditions and ordering do.
func (c Context) view(relation *schema.Relation) *summary {
	c = c.InText("").Under(c.security.InView(c.a, relation))
	return c.summarize(subject{kind: "view", relation: relation}, func(c Context, s *summary) {
		bound, found := c.a.Env.View(relation, bind.DeparsedPath)
		c.Notes.Reached.Add(relation.Name)
		s.view = bound
		s.result, s.outputs = c.evaluateView(bound, found)
	})
}

func (c Context) evaluateView(bound *bind.View, found bind.Findings) (r Result, outputs []output) {
	relation := bound.Relation
	text := &viewText{temporary: relation.Temporary, materialized: relation.Kind == schema.MaterializedView}
	if text.materialized {
		c = c.Formerly()
	}
	w := c.InText("view " + bind.NameOf(relation).String()).walker()
	w.text.view = text
	if r.Add(c.Take(found)); bound.Query == nil {
		return r, nil
	}
	r.Add(w.Query(bound.Query))
	for _, column := range bound.Outputs {
		outputs = append(outputs, output{Result: w.Read(column)})
	}
	r.Add(text.always)
	if bound.Query.Has.Any(bind.HasVolatile) {
		r.properties |= volatileView
	}
	return r, outputs
}

// BoundView returns a view's definition. It is nil if the budget has run out.
func (c Context) BoundView(relation *schema.Relation) *bind.View { return c.view(relation).view }

// ViewFacts returns what a bound definition does if all its columns are used.
func (c Context) ViewFacts(bound *bind.View, found bind.Findings) *Facts {
	r, outputs := c.Under(c.security.InView(c.a, bound.Relation)).evaluateView(bound, found)
	for _, o := range outputs {
		r.Add(o.Result)
	}
	return c.Inspect(r)
}

// ChoosesByProtected reports whether a view's own conditions, joins or order read a protected column.
func (c Context) ChoosesByProtected(relation *schema.Relation) bool {
	return relation.Kind == schema.View && touchesOutsidePolicies(c.view(relation).result)
}

// derived returns the edge from a view to what it is made of. A materialized view with a subject of its own is
// filtered as a table is, however it was filled.
func (c Context) derived(relation *schema.Relation, from *Effects) part {
	if relation.Kind == schema.MaterializedView && c.a.Env.Catalog.Route(relation.OID).Kind != catalog.NoSubject {
		return part{Effects: from, view: relation, holder: relation, stored: true}
	}
	return part{Effects: from, view: relation}
}

// useView returns what one use of a view does, whichever columns are read.
func (c Context) useView(relation *schema.Relation) (r Result) {
	s := c.view(relation)
	definition, vouched := c.apply(s, nil), IsVouchedFor(c.a.Env.Catalog, relation)
	if !vouched {
		r.addPart(c.derived(relation, definition.Effects))
	}
	if relation.Kind == schema.MaterializedView || s.view == nil || s.view.Query == nil {
		return r
	}
	r.wholeRows, r.properties = slices.Clone(definition.wholeRows), definition.properties&(marksRows|hasSideEffects)
	if !vouched {
		r.properties |= definition.properties & (volatileView | policyMayError)
		if definition.fails() {
			r.properties |= mayError
		}
	}
	var forced Result
	merged := !relation.Barrier && s.view.Query.Simple && !definition.properties.has(volatileView)
	// The author of a temporary view could search for a plan that computes its columns.
	searchable := relation.Temporary && (!merged || definition.fails() || s.view.Query.Has.Any(bind.HasSubLink))
	for i, o := range s.outputs {
		if o.fails() && (!merged || searchable) {
			forced.Add(c.scanOf(relation).viewColumn(i))
		}
	}
	if searchable {
		r.Add(forced)
	} else {
		r.addWholeRow(forced)
	}
	return r
}

func (s relationScan) viewColumn(index int) (r Result) {
	c, relation := s.c, s.relation
	name, source := relation.Columns[index].Name, c.view(relation).output(index)
	labels, carried := relationScan{c: c, relation: relation, paths: s.paths}.classify(name, &r)
	if r.Flow = cmp.Or(carried, &Flow{}); !IsDeidentified(labels) {
		computed := s.viewSource(index)
		r.addPart(c.derived(relation, computed.Effects))
		r.Flow.add(computed.Flow)
	}
	if relation.Triggers != nil || relation.Rules != nil { // they decide what RETURNING gets
		r.Flow.add(columnHolder(relation, name).flow())
	}
	if source.fails() && relation.Kind == schema.View {
		r.properties |= mayError
	}
	return r
}

// viewSource returns what a view's column is computed from. Of a document that it passes on, only the scan's paths count.
func (s relationScan) viewSource(index int) Result {
	if s.paths != nil {
		defer s.c.a.Env.Budget.Nest()()
		if source, inView := s.c.passedOn(s.relation, index); source != nil {
			return inView.sourceColumn(source, s.paths)
		}
	}
	whole := s.c.view(s.relation).output(index)
	return Result{Effects: whole.Effects, Flow: whole.sources.flowFor(nil)}
}

// IsVouchedFor reports whether the DBA has declared a whole view de-identified. Only then does what its conditions and
// grouping read not count.
func IsVouchedFor(snapshot *catalog.Snapshot, relation *schema.Relation) (vouched bool) {
	if !snapshot.Classified(relation.OID) {
		return false
	}
	for _, definition := range relation.Columns {
		labels := snapshot.Labels(relation.OID, definition.Name)
		if labels == nil || slices.ContainsFunc(labels, func(l catalog.Label) bool { return l.Class.Protected() }) {
			return false
		}
		vouched = vouched || IsDeidentified(labels)
	}
	return vouched
}
