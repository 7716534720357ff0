package clientcode

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// LoadTemporaryTables counts the checks, indexes and generated columns of the session's temporary tables against every
// statement, under any search_path. Any role can have made them for the occasion, and even a catalog function or a commit
// may open one.
func LoadTemporaryTables(a *effects.Analysis) (r effects.Result) {
	live := a.Env.Schema
	if a.Notes.Traits.Has(traits.Inert) {
		return r
	}
	relations := slices.DeleteFunc(live.TemporaryRelations(), func(r *schema.Relation) bool { return effects.CallingExpressions(r) == nil })
	if len(relations) == 0 {
		return r
	}
	for _, c := range []effects.Context{a.Context(), a.Context().Formerly()} {
		for _, relation := range relations {
			for _, e := range effects.CallingExpressions(relation) {
				code := c.OverRow(relation, e).Result
				switch found := c.Inspect(code); {
				case !found.Traits.Has(traits.RunsBody) && found.Opaque == "":
				case found.IsHarmless():
					r.AddStored(code, "")
				default:
					r.Add(code)
				}
			}
		}
	}
	for written := range a.Notes.Written {
		if r.Effects != nil && (written.ForeignKeys != nil || live.Referrers(written.OID) != nil) { // their checks may wait for the commit
			a.Notes.Traits |= traits.Defers
		}
	}
	return r
}

// hasHarmlessTemporaryCode reports whether all the code on the session's temporary objects is harmless under any
// search_path. DDL in a body could bring any of it within reach.
func hasHarmlessTemporaryCode(a *effects.Analysis) bool {
	env := a.Env
	if env.TempSchema == "" {
		return true
	}
	c := a.Probe(bind.Assumptions{}).Formerly()
	var r effects.Result
	for _, relation := range env.Schema.TemporaryRelations() {
		r.Add(attachedCode(c, relation))
	}
	for _, t := range env.Schema.TemporaryTypes() {
		r.Add(c.NewRow(TableOf(env.Schema, t.OID)))
	}
	return c.Analysis().Finish(r).IsHarmless()
}

// TableOf returns a table with one column of a type, or nil for a built-in or unknown type.
func TableOf(live *schema.Schema, oid schema.OID) *schema.Relation {
	t := live.Type(oid)
	if t == nil || schema.IsBuiltin(oid) {
		return nil
	}
	return &schema.Relation{OID: schema.FirstUserOID, Name: "a new table", Columns: []schema.Column{{Name: t.Name, Type: oid}}}
}

// attachedCode counts a relation's defaults, checks, triggers, rules, policies and statistics.
func attachedCode(c effects.Context, relation *schema.Relation) (r effects.Result) {
	r.Add(c.NewRow(relation))
	change := effects.Change{Relation: relation, Event: schema.OnUpdate}
	for _, trigger := range relation.Triggers {
		r.Add(c.FireStored(change, trigger, c.Analysis().Env.Schema.Function(trigger.Function), "trigger "+trigger.Name))
	}
	for _, rule := range relation.Rules {
		r.Add(c.Rule(change, rule))
	}
	for _, e := range relation.Expressions {
		switch e.Kind {
		case schema.Policy:
			r.Add(c.Policy(relation, e))
		case schema.Statistics:
			r.Add(c.OverRow(relation, e).Result)
		default:
		}
	}
	return r
}
