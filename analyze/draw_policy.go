package analyze

import (
	"cmp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// hasFalliblePolicy reports whether a policy can fail on a filtered table, or on one that its filter passes through.
// No statement names the latter, so one that could tell of protected data is refused here.
func (a *analysis) hasFalliblePolicy(filtered scan) (fallible bool) {
	for i, hop := range a.scansOnRoute(filtered) {
		events := schema.OnSelect
		if i == 0 {
			events |= a.mode.applied[hop.relation]
		}
		leave := a.under(hop.rowSecurity)
		for _, e := range a.policiesOn(hop, events) {
			found := a.inspect(a.collect(func() { fallible = a.policy(hop.relation, e) || fallible }))
			if reason := cmp.Or(found.Opaque, found.Internal.Unfilterable); reason != "" && i > 0 {
				a.refuseFilter(reason, "")
			}
		}
		leave()
	}
	return fallible
}

// scansOnRoute returns a scan, and those that its filter adds.
func (a *analysis) scansOnRoute(first scan) []scan {
	scans := []scan{first}
	for _, hop := range a.hops(first.relation)[1:] {
		scans = append(scans, a.clientScan(hop))
	}
	return scans
}

// readsAlike reports whether row security gives the client the same rows of a table as it gives a view's role.
func (a *analysis) readsAlike(view, table *schema.Relation) bool {
	inView, client := scan{table, a.securityIn(view)}, a.clientScan(table)
	if !table.RowSecurity || inView.reader == nil || client.reader == nil {
		return !table.RowSecurity
	}
	const events = schema.OnSelect | schema.OnUpdate
	// A subquery could meet other policies.
	same := func(x, y schema.Expression) bool { return x.Name == y.Name && !strings.Contains(x.SQL, "FROM") }
	return inView == client || a.schema.Exempts(inView.reader, table) == a.schema.Exempts(client.reader, table) &&
		slices.EqualFunc(a.policiesOn(inView, events), a.policiesOn(client, events), same)
}

// hops returns a table, and those that its `via` keys lead through.
func (a *analysis) hops(relation *schema.Relation) (hops []*schema.Relation) {
	for ; relation != nil && !slices.Contains(hops, relation); relation = a.schema.Relation(a.catalog.Route(relation.OID).Other) {
		hops = append(hops, relation)
	}
	return hops
}

// behindPolicy has the conditions on protected columns guarded. The server would try a plain one before a policy,
// whose failure or notice then tells that a hidden row has passed.
func (a *analysis) behindPolicy(columns []*column) []*column {
	guarded := make([]*column, len(columns))
	for i, c := range columns {
		twin, own := *c, &cell{value: c.value}
		own.load = func() {
			*own = *c.loaded()
			own.guarded = own.guarded || own.flow.isProtected() || a.readsProtected(own.needs)
		}
		own.fragile, twin.cell, guarded[i] = c.fragile, own, &twin
	}
	return guarded
}

// choosesByProtected reports whether a view's own conditions, joins or order read a protected column.
func (a *analysis) choosesByProtected(relation *schema.Relation) bool {
	return relation.Kind == schema.View && a.readsProtected(a.view(relation).always)
}

// readsProtected reports whether something touches a protected column outside a policy.
func (a *analysis) readsProtected(root *effects) bool {
	seen := map[*effects]bool{nil: true}
	for stack := []*effects{root}; len(stack) > 0; {
		current := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; seen[current] || current.isPolicy {
			continue
		}
		if seen[current] = true; len(current.touches) > 0 || a.exhausted(1) {
			return true
		}
		for _, child := range current.parts {
			stack = append(stack, child.effects)
		}
	}
	return false
}
