package analyze

import (
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// view is the analysis of a view's or materialized view's definition.
type view struct {
	always  *effects // what its joins, conditions and ordering do, whichever columns are used
	columns []*column
	// any stands for each of them while they are being analysed, since a function in the view may read the view.
	any   *column
	scans []*scan
	marks marks
	// base is the one relation that a write to it goes to, if it is automatically updatable.
	base *schema.Relation
	// passed names the column of base that each column is, or "".
	passed []string

	mergeable, marksRows, effectful bool
	wholeRows                       []*effects // of the views under it
}

// viewKey includes the search path, under which the functions in a view resolve their names.
type viewKey struct {
	relation schema.OID
	path     string
	rowSecurity
}

func (p searchPath) pathID() string {
	return strings.Join(p.schemas, "\x00") + strconv.FormatBool(p.anywhere) + p.user
}

func (a *analysis) view(relation *schema.Relation) *view {
	defer a.under(a.securityIn(relation))()
	key := viewKey{relation.OID, a.context(a.running), a.security}
	if known := a.views[key]; known != nil {
		return known
	}
	v := &view{always: &effects{}, any: &column{cell: &cell{value: value{flow: &flow{}}, needs: &effects{}}}}
	put(&a.views, key, v)
	put(&a.reached, relation.Name, true)
	saved, late, lateral, links, scans := a.marks, a.late, a.lateral, len(a.links), len(a.scans)
	wholeRows, marksRows, effectful := a.wholeRows, a.marksRows, a.effectful
	a.marks, a.late, a.lateral, a.wholeRows, a.marksRows = marks{}, false, 0, nil, false
	if relation.Kind == schema.MaterializedView {
		defer a.formerly()()
	}
	a.into(v.always, func() {
		a.stored(relation.Definition, "view "+nameOf(relation).String(), func(query *pg.Node) {
			a.unit.lazy, a.unit.temporary = true, relation.Temporary
			if relation.Kind == schema.View {
				a.unit.always = v.always
			}
			v.columns = a.query(query, nil, role{})
			v.mergeable = !relation.Barrier && mergeable(query.GetSelectStmt(), marks{}, a.marks)
			if from := query.GetSelectStmt().GetFromClause(); len(from) == 1 && from[0].GetRangeVar() != nil {
				v.base, v.passed = a.passedThrough(query.GetSelectStmt(), from[0].GetRangeVar())
			}
		})
	})
	for _, c := range v.columns {
		v.any.flow.add(c.loaded().flow)
		v.any.needs.include(c.needs)
	}
	v.scans, v.marks, v.effectful = slices.Clone(a.scans[scans:]), a.marks, a.effectful > effectful
	v.wholeRows, v.marksRows, a.wholeRows, a.marksRows = a.wholeRows, a.marksRows, wholeRows, marksRows
	a.marks, a.late, a.lateral, a.links, a.scans = saved, late, lateral, a.links[:links], a.scans[:scans]
	return v
}

// passedThrough maps a view's columns to those of the one relation that it selects from. The deparser
// spells out every column, and an alias list where the relation has gained a clashing one.
func (a *analysis) passedThrough(query *pg.SelectStmt, from *pg.RangeVar) (*schema.Relation, []string) {
	base := a.findRelation(rangeName(from))
	if base == nil {
		return nil, nil
	}
	passed := make([]string, len(query.GetTargetList()))
	for i, target := range query.GetTargetList() {
		passed[i] = lastName(target.GetResTarget().GetVal().GetColumnRef().GetFields())
		if alias := slices.Index(texts(from.GetAlias().GetColnames()), passed[i]); alias >= 0 && alias < len(base.Columns) {
			passed[i] = base.Columns[alias].Name
		}
	}
	return base, passed
}

func put[K comparable, V any](m *map[K]V, key K, v V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = v
}

// viewColumns counts one use of a view, and returns its columns.
func (a *analysis) viewColumns(relation *schema.Relation, own *scan) []*column {
	v := a.view(relation)
	stored := relation.Kind == schema.MaterializedView
	// A materialized view with a subject of its own is filtered as a table is, however it was filled.
	derived := func(from *effects) part { return part{effects: from, view: relation} }
	if stored && a.catalog.Route(relation.OID).Kind != catalog.NoSubject {
		derived = func(from *effects) part { return part{effects: from, view: relation, holder: relation, stored: true} }
	}
	var fresh map[*scan]*scan
	if !a.vouchedFor(relation) && !a.exhausted(len(v.scans)) {
		a.out.parts = append(a.out.parts, derived(v.always))
		fresh = a.rescan(v, stored)
	}

	columns := make([]*column, len(relation.Columns))
	for i, definition := range relation.Columns {
		c := newColumn(definition.Name, value{typ: definition.Type, collated: definition.Loose})
		source := a.at(v.columns, i)
		if source == nil {
			source = v.any
		}
		c.fragile, c.guarded, c.origin = source.fragile && !stored, source.guarded && !stored, origin{own, definition.Name}
		if inner := fresh[source.origin.scan]; inner != nil {
			c.origin = origin{inner, source.origin.column}
		}
		c.load = func() {
			c.flow, c.needs = &flow{}, &effects{}
			a.into(c.needs, func() {
				if !deidentified(a.classify(relation, definition.Name, c.flow)) {
					if needs := source.loaded().needs; needs != nil {
						a.out.parts = append(a.out.parts, derived(needs))
					}
					c.flow.add(source.flow)
				}
				if relation.Triggers != nil || relation.Rules != nil { // they decide what RETURNING gets
					c.flow.add(a.stage(catalog.ColumnName{Table: nameOf(relation), Column: definition.Name}))
				}
			})
		}
		columns[i] = c
	}
	if !stored {
		a.noteWholeRows(v, columns)
	}
	if relation.Temporary && (!v.mergeable || v.marks.failures() > 0 || v.marks.subqueries > 0) { // its author could search for a plan that computes them
		a.forceFragile(columns)
	}
	return columns
}

// rescan records a view's scans anew, since each use of the view is filtered by itself.
func (a *analysis) rescan(v *view, stored bool) map[*scan]*scan {
	var fresh map[*scan]*scan
	for _, inner := range v.scans {
		if a.mode.filtered != nil && a.filters(inner.relation) {
			put(&fresh, inner, &scan{inner.relation, inner.rowSecurity})
			a.scans = append(a.scans, fresh[inner])
		}
	}
	if !stored {
		a.volatile += v.marks.volatile
		a.equalities += v.marks.equalities
		a.policyHazards += v.marks.policyHazards
		if v.marks.failures() > 0 {
			a.hazard()
		} else if v.marks.hazards > 0 {
			a.precaution()
		}
	}
	return fresh
}

// vouchedFor reports whether the DBA has declared a whole view de-identified. Only then does what its
// conditions and grouping read not count.
func (a *analysis) vouchedFor(relation *schema.Relation) bool {
	if !a.catalog.Classified(relation.OID) {
		return false
	}
	vouched := false
	for _, definition := range relation.Columns {
		labels := a.catalog.Labels(relation.OID, definition.Name)
		if labels == nil || slices.ContainsFunc(labels, func(l catalog.Label) bool { return l.Class.Protected() }) {
			return false
		}
		vouched = vouched || deidentified(labels)
	}
	return vouched
}
