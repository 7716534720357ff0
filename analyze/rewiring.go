package analyze

import (
	"maps"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// DDL in a body can change what the body's other statements mean: which function a name calls, where a write
// goes, what it sets off. The analysis does not follow that. But however the pieces are wired, each has to be
// named somewhere, so the statement is safe if no object of any such name leads to protected data.

// rewiring makes the statement opaque if its DDL changes something that another part of it uses, unless all its
// pieces are harmless.
func (a *analysis) rewiring() {
	rewired := a.rewired()
	if rewired == "" {
		return
	}
	probe, found := a.probe(func(probe *analysis) {
		probe.mode.naming, probe.names, probe.truncatesCascade = true, maps.Clone(a.names), a.truncatesCascade
		for done := map[qualified]bool{}; len(done) < len(probe.names) && !probe.exhausted(0); {
			for _, name := range slices.Collect(maps.Keys(probe.names)) {
				if !done[name] {
					done[name] = true
					probe.usesAll(probe.piecesNamed(name))
				}
			}
		}
	})
	switch {
	case a.inspect(a.root).Touches != nil || !found.harmless():
		a.root.noteOpaque("its code " + rewired + ", and also uses something that leads to protected data; run the two as separate statements")
	case a.leftSessionPath || probe.leftSessionPath:
		a.root.noteOpaque("its code " + rewired + ", and also uses a function with a search_path of its own; run the two as separate statements")
	}
	a.root.unclassified = append(a.root.unclassified, found.Unclassified...)
	a.traits |= found.Internal.Traits & (traits.LateBound | traits.Defers | traits.OpensCursors | traits.LeavesCode | traits.MayChangeSettings)
}

// rewired says what one statement of DDL does to something that another statement uses, or returns "".
func (a *analysis) rewired() string {
	for _, d := range a.definitions {
		what, onlyWrites := d.rewires, false
		if what == "" && d.refers && (d.cascades || a.truncatesCascade) {
			what, onlyWrites = "adds a foreign key", true
		}
		if what == "" || a.exhausted(len(a.definitions)) {
			continue
		}
		affects := func(used map[string]bool) bool {
			return d.changes == nil && used != nil || slices.ContainsFunc(d.changes, func(name string) bool { return used[name] })
		}
		if affects(a.used) || slices.ContainsFunc(a.definitions, func(other *definition) bool {
			return other != d && other.evaluates && (!onlyWrites || other.runsBody) && affects(other.used)
		}) {
			return what
		}
	}
	return ""
}

// pieces are the users' objects of one name.
type pieces struct {
	relation  *schema.Relation
	typ       *schema.Type
	functions []*schema.Function
	operators []*schema.Operator
}

func (a *analysis) piecesNamed(name qualified) (found pieces) {
	if relation := a.schema.RelationNamed(name.schema, name.name); relation != nil && !builtin(relation.OID) {
		found.relation = relation
	}
	if t := a.schema.TypeNamed(name.schema, name.name); t != nil && !builtin(t.OID) {
		found.typ = t
	}
	for _, function := range a.schema.FunctionsNamed(name.schema, name.name) {
		if !builtin(function.OID) && !allowedCompiled(function) {
			found.functions = append(found.functions, function)
		}
	}
	for _, operator := range a.schema.OperatorsNamed(name.schema, name.name) {
		if !builtin(operator.OID) && operator.Extension == "" {
			found.operators = append(found.operators, operator)
		}
	}
	return found
}

// usesAll counts whatever could be done with some objects.
func (a *analysis) usesAll(p pieces) {
	if p.relation != nil && p.relation.Kind != schema.Index && p.relation.Kind != schema.Toast {
		a.usesRelation(p.relation)
	}
	if p.typ != nil {
		a.fillsRow(a.tableOf(p.typ.OID))
		for _, cast := range a.schema.Casts(p.typ.OID) {
			a.invokeOID(cast.Function, nil)
		}
	}
	for _, function := range p.functions {
		a.callsAnyhow(function)
	}
	for _, operator := range p.operators {
		a.invokeOID(operator.Function, nil)
		for _, oid := range operator.Related {
			a.invokeRelated(oid, nil)
		}
	}
}

func (a *analysis) usesRelation(relation *schema.Relation) {
	a.readAll(a.scanColumns(relation))
	a.attachedCode(relation)
	related := slices.Concat(relation.Parents, a.schema.Children(relation.OID))
	for _, key := range a.schema.Referrers(relation.OID) {
		if a.truncatesCascade || changesRows(key.OnDelete) || changesRows(key.OnUpdate) {
			related = append(related, key.Table)
		}
	}
	for _, oid := range related {
		if other := a.schema.Relation(oid); other != nil {
			a.noteName(other.Name, other.Namespace)
		}
	}
}

func changesRows(action schema.Action) bool {
	return action == schema.Cascade || action == schema.SetNull || action == schema.SetDefault
}

// callsAnyhow analyses a function without knowing its caller, arguments or trigger.
func (a *analysis) callsAnyhow(function *schema.Function) {
	if function.Defaults != "" {
		a.withDefaults(function, nil)
	}
	if _, declared := a.catalog.Declared(function.OID); function.Returns == schema.TriggerType && function.Language == "plpgsql" && !declared {
		a.out.include(a.aside(describe(function), func() { a.bodyAlone(function) }))
	} else {
		a.invokeWith(function, nil)
	}
}
