package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/schema"
)

// A policy runs before the filter, on hidden rows too. Whether it fails must not depend on their protected
// values: neither through its own conditions, nor through the order in which a scan meets them.

type policyUses struct {
	applied    map[*schema.Relation]schema.Events // the commands whose policies count
	drawnItems []*item                            // the relations in the texts that the rewrite edits
	sortKeys   []value
	terms      map[policySet][]policyTerm
}

// judgePolicies runs last, once every command and sort key is known.
func (a *analysis) judgePolicies() {
	for _, it := range a.drawnItems {
		if it.source.Keys == nil {
			continue
		}
		tables := []*schema.Relation{it.relation}
		if it.relation.Kind == schema.View {
			for _, found := range a.view(it.relation).scans {
				tables = append(tables, found.relation)
			}
		}
		var terms []policyTerm
		for _, table := range tables {
			events := a.applied[table] | schema.OnSelect
			if it.inserted { // its own policies see only new and visible rows
				events = 0
			}
			terms = append(terms, a.termsOnRoute(table, events)...)
		}
		if i := slices.IndexFunc(terms, func(t policyTerm) bool { return t.protected != "" && t.decides(terms) }); i >= 0 {
			a.refuseDecider(terms[i].protected, terms)
		}
		midway := a.mode.noisy && slices.ContainsFunc(terms, policyTerm.canFail)
		if (midway || failsByRow(terms)) && slices.ContainsFunc(tables, a.mayScanInOrder) {
			it.source.Fence = true
			a.early++
		}
	}
}

// termsOnRoute returns the terms of a table's policies, and of those that its filter meets.
func (a *analysis) termsOnRoute(table *schema.Relation, events schema.Events) (terms []policyTerm) {
	hops := []*schema.Relation{table}
	if a.filters(table) {
		hops = a.hops(table)
	}
	for i, hop := range slices.Backward(hops) {
		own := schema.OnSelect
		if i == 0 {
			own = events
		}
		// A stored key chooses the rows that the later hops' policies are tried on.
		if key := a.catalog.Route(hop.OID).Column; own != 0 && failsByRow(terms) && a.flowOf(hop, key).isProtected() {
			a.refuseDecider(nameOf(hop).String()+"."+key, terms)
		}
		later := slices.IndexFunc(terms, policyTerm.canFail)
		for _, term := range a.policyTerms(hop, own) {
			if term.lookup && later >= 0 {
				term.failure = terms[later].failure
			}
			terms = append(terms, term)
		}
	}
	return terms
}

func (a *analysis) refuseDecider(column string, terms []policyTerm) {
	policy := terms[slices.IndexFunc(terms, policyTerm.canFail)].policy
	a.refuseFilter(policy+" runs before any filter, and whether it fails could depend on a hidden row's "+column,
		"Write the policy so that it cannot fail, as in current_setting('app.tenant', true) = tenant::text, or classify "+column+" as public.")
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
