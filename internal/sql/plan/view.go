package plan

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// viewUsage is what a view's definition does.
type viewUsage struct {
	usage
	bound   *bind.View
	risks   []risk   // of its columns
	origins []origin // of its columns
	// allScans holds the scans at any depth. Of those in the views under it, usage.scans has only the filtered ones.
	allScans effects.Set[effects.Scan]
}

type viewKey struct {
	effects.Scan
	inPolicy bool
}

// view returns what a view does, as the row security of a scan of it has it.
func (p *planner) view(of effects.Scan, inPolicy bool) *viewUsage {
	key := viewKey{of, inPolicy}
	if known := p.views[key]; known != nil {
		return known
	}
	v := &viewUsage{bound: p.c.Under(of.RowSecurity).BoundView(of.Relation)}
	p.views[key] = v
	defer p.env.Budget.Nest()()
	if v.bound == nil || v.bound.Query == nil || !p.env.Budget.Spend(1) {
		p.refuse("the definition of view "+bind.NameOf(of.Relation).String()+" cannot be read", "")
		return v
	}
	w := p.newWalker(nil, of.InView(p.c.Analysis(), of.Relation))
	w.inPolicy, w.inTemporaryView = inPolicy, of.Relation.Temporary
	v.usage = w.query(v.bound.Query)
	for _, output := range v.bound.Outputs {
		var from origin
		if use := w.seen.relations[output.Origin.Entry]; use != nil {
			from = use.originOf(use.own.Relation.ColumnIndex(output.Origin.Name))
		}
		v.risks, v.origins = append(v.risks, w.columnRisk(output)), append(v.origins, from)
	}
	for _, use := range w.seen.relations {
		if v.allScans.Add(use.own.Scan); use.view != nil {
			v.allScans.AddAll(use.view.allScans)
		}
	}
	return v
}

// useView adds one use of a view to u.
func (w walker) useView(use *relationUse, u *usage) {
	relation := use.own.Relation
	v := w.p.view(use.own.Scan, w.inPolicy)
	use.view, use.inner = v, map[*scan]*scan{}
	if !effects.IsVouchedFor(w.p.env.Catalog, relation) && w.p.env.Budget.Spend(len(v.scans)) {
		for _, s := range v.scans {
			if w.p.isFiltered(s.Relation) {
				use.inner[s] = &scan{s.Scan}
				u.scans = append(u.scans, use.inner[s])
			}
		}
		if relation.Kind == schema.View {
			u.add(usage{volatile: v.volatile, equates: v.equates, meetsFalliblePolicy: v.meetsFalliblePolicy})
			u.addRisk(v.risk.ofColumn(), false)
		}
	}
	if !relation.Temporary || v.bound == nil || v.bound.Query == nil {
		return
	}
	// The author of a temporary view could search for a plan that computes its columns.
	if q := v.bound.Query; relation.Barrier || !q.Simple || v.volatile || v.risk&fails != 0 || q.Has.Any(bind.HasSubLink) {
		for _, column := range v.risks {
			u.addRisk(column&fails, false)
		}
	}
}

// expand plans a view's definition as the subquery that will stand in its place.
func (w walker) expand(e *bind.RangeEntry, use *relationUse, u *usage) *Text {
	p, relation := w.p, e.Relation
	text := &Text{SQL: relation.Definition, Tokens: sqltext.Tokenize(relation.Definition, false)}
	p.need(relation, "")
	bound := w.bindInPlace(relation)
	defer p.env.Budget.Nest()()
	if bound.Query == nil || !p.env.Budget.Spend(1) {
		return text
	}
	inner := p.newWalker(text, w.security)
	inner.lateral, inner.expanding = w.lateral, append(slices.Clip(w.expanding), e)
	inner.inFull = w.inFull(e.Location).Under
	u.add(inner.query(bound.Query))
	p.addReferences(text, bound.References)
	for _, output := range bound.Outputs {
		use.expansion = append(use.expansion, inner.columnRisk(output))
	}
	for _, source := range text.Sources {
		if source.Relation != nil {
			inner.checkExpanded(relation, source)
		}
	}
	return text
}

const meansOtherwise = "a view under it would mean something else under this search_path"

// bindInPlace binds a view's definition as the server will read it in the client's text, and refuses if that differs.
func (w walker) bindInPlace(relation *schema.Relation) *bind.View {
	env, c := w.p.env, w.p.c.Under(w.security)
	bound, found := env.View(relation, env.SessionPath)
	here, stored := c.ViewFacts(bound, found), c.ViewFacts(env.View(relation, bind.DeparsedPath))
	sameTouch := func(x, y effects.Touch) bool { return x.Column == y.Column && x.Class == y.Class }
	switch {
	case here.Opaque != stored.Opaque || bound.Query == nil:
		w.p.refuse(cmp.Or(here.Opaque, "a view under it cannot be expanded here"), "")
	case !slices.EqualFunc(here.Touches, stored.Touches, sameTouch) || (here.Traits^stored.Traits)&^traits.Internal != 0,
		w.p.scanned != nil && !slices.Equal(here.Scanned.Relations, stored.Scanned.Relations):
		w.p.refuse(meansOtherwise, "")
	}
	return bound
}

// checkExpanded checks a relation in an expanded view, which the client's role then reads itself.
func (w walker) checkExpanded(view *schema.Relation, source *Source) {
	p, table := w.p, source.Relation
	unqualified := table.Namespace == bind.SystemSchema || table.Temporary
	if unqualified && slices.ContainsFunc(w.expanding, func(e *bind.RangeEntry) bool { return e.HasCTEInScope(table.Name) }) {
		p.refuse(meansOtherwise, "")
	}
	if name := bind.NameOf(view).String(); !p.policies.showSameRows(effects.Scan{Relation: table, RowSecurity: w.security.InView(p.c.Analysis(), view)}) {
		p.refuse("view "+name+" has to be expanded, which would change the row security of "+bind.NameOf(table).String(),
			"Use the tables directly. Or, to have the client's policies apply in the view: ALTER VIEW "+name+" SET (security_invoker = on)")
	}
	p.need(table, "")
	for _, name := range source.Used {
		if table.Column(name) != nil {
			p.need(table, name)
		}
	}
}
