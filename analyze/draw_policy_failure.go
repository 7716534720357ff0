package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// A policy runs before the filter, on hidden rows too, so it must not be able to fail on them. Where the DBA accepts
// that it can, whether it does must not depend on their protected values: neither through its own conditions, nor
// through the order in which a scan meets them.

type policyUses struct {
	applied    map[*schema.Relation]schema.Events // the commands whose policies count
	drawnItems []drawnItem
	sortKeys   []value
	pairings   []pairing
	terms      map[policySet][]policyTerm
	probed     map[probeKey]*rowFree
}

// drawnItem is a relation in a text that the rewrite edits.
type drawnItem struct {
	*item
	rowSecurity
	inner []*scan // of a view: those that are filtered from outside
}

// judgePolicies runs last, once every command, join and sort key is known.
func (a *analysis) judgePolicies() {
	for _, it := range a.drawnItems {
		if it.source.Keys == nil {
			continue
		}
		a.judgeFailures(it)
		if it.inserted && !it.changed { // a key that leads nowhere is refused as the statement runs
			continue
		}
		a.judgeRoute(scan{it.relation, it.rowSecurity}, it.item)
		for _, found := range it.inner {
			a.judgeRoute(*found, nil)
		}
		if it.changed && !it.inserted {
			a.judgeBlindWrite(it.item)
		}
	}
}

func (a *analysis) judgeFailures(it drawnItem) {
	defer a.under(it.rowSecurity)()
	scans := []*scan{{it.relation, it.rowSecurity}}
	if it.relation.Definition != "" {
		scans = append(scans, a.view(it.relation).scans...)
	}
	var terms []policyTerm
	for _, found := range scans {
		terms = append(terms, a.termsOnRoute(*found)...)
	}
	if i := slices.IndexFunc(terms, func(t policyTerm) bool { return t.protected != "" && t.decides(terms) }); i >= 0 {
		a.refuseDecider(terms[i].protected, terms)
	}
	for _, term := range terms {
		if term.canFail() && !term.lookup && !a.catalog.TrustsRowSecurity(term.relation.OID) {
			a.refuseFallible(term)
		}
	}
	midway := a.mode.noisy && slices.ContainsFunc(terms, policyTerm.canFail)
	if (midway || failsByRow(terms)) && slices.ContainsFunc(scans, func(found *scan) bool { return !found.idle && a.mayScanInOrder(found.relation) }) {
		it.source.Fence = true
		a.early++
	}
}

// termsOnRoute returns the terms of a scan's policies, and of those that its filter meets.
func (a *analysis) termsOnRoute(first scan) (terms []policyTerm) {
	hops := []scan{first}
	if a.filters(first.relation) {
		hops = a.scansOnRoute(first)
	}
	for i, hop := range slices.Backward(hops) {
		events := schema.OnSelect
		if i == 0 {
			events |= a.applied[hop.relation]
		}
		// A stored key chooses the rows that the later hops' policies are tried on.
		if key := a.catalog.Route(hop.relation.OID).Column; !hop.idle && failsByRow(terms) && a.flowOf(hop.relation, key).isProtected() {
			a.refuseDecider(nameOf(hop.relation).String()+"."+key, terms)
		}
		later := slices.IndexFunc(terms, policyTerm.canFail)
		for _, term := range a.policyTerms(hop, events) {
			if term.lookup && later >= 0 {
				term.failure = terms[later].failure
			}
			terms = append(terms, term)
		}
	}
	return terms
}

const keepRowFree = "Let nothing in it that can fail read the row, as in tenant = current_setting('app.tenant')::int"

func (a *analysis) refuseFallible(term policyTerm) {
	var remedy string
	switch {
	case term.byRow:
		remedy = keepRowFree + "."
	case a.mode.noisy:
		remedy = "The statement may change a setting midway, or calls a function that has effects though it is not VOLATILE: do that in a statement of its own."
	default:
		remedy = "The filter could try it ahead if its functions were STABLE, had no effects, and were in schemas that the role may use, under a search_path that hides no built-in name."
	}
	a.refuseFilter(term.policy+" runs before any filter, and could fail on a hidden row",
		remedy+" Or, to accept a failure that tells of open columns only, "+trustHint(term.relation))
}

func (a *analysis) refuseDecider(column string, terms []policyTerm) {
	policy := terms[slices.IndexFunc(terms, policyTerm.canFail)].policy
	a.refuseFilter(policy+" runs before any filter, and whether it fails could depend on a hidden row's "+column,
		keepRowFree+", or classify "+column+" as public.")
}

// mayScanInOrder reports whether an index or the partitions could supply a protected order that the statement asks for.
func (a *analysis) mayScanInOrder(table *schema.Relation) bool {
	var sorted []catalog.Label
	computed := false // the outcome of a test carries no labels
	for _, key := range a.sortKeys {
		if key.flow.isProtected() {
			sorted = append(sorted, key.flow.sources()...)
		} else {
			computed = computed || key.stored.relation == nil
		}
	}
	orders := func(member *schema.Relation, name string, byExpression bool) bool {
		carried := a.flowOf(member, name)
		return carried.isProtected() && (computed && byExpression || slices.ContainsFunc(carried.sources(), func(l catalog.Label) bool {
			return slices.ContainsFunc(sorted, func(s catalog.Label) bool { return s.Column == l.Column })
		}))
	}
	return slices.ContainsFunc(a.family(table), func(member *schema.Relation) bool {
		var inExpressions []string
		for _, e := range member.Expressions {
			if e.Kind == schema.IndexExpression && !e.Predicate || e.Kind == schema.PartitionKey {
				inExpressions = append(inExpressions, namesIn(e.SQL)...)
			}
		}
		return slices.ContainsFunc(member.Columns, func(c schema.Column) bool {
			byExpression := slices.Contains(inExpressions, c.Name)
			return (c.Indexed || byExpression) && orders(member, c.Name, byExpression)
		})
	})
}
