package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

const newDefinition = "the new definition"

// existsIn reports whether a schema has an object of some kind under a name.
type existsIn func(live *schema.Schema, namespace, name string) bool

func relationExists(live *schema.Schema, namespace, name string) bool {
	return live.RelationNamed(namespace, name) != nil || live.TypeNamed(namespace, name) != nil
}

func functionExists(live *schema.Schema, namespace, name string) bool {
	return live.FunctionsNamed(namespace, name) != nil || live.OperatorsNamed(namespace, name) != nil
}

// isInUse reports whether statements that use a name may be under way, here or in other sessions. They were decided by
// its old meaning, so whoever gives it a new one answers for that.
func (u utility) isInUse(name catalog.Name, exists existsIn) bool {
	if u.inBody() || name.Schema == bind.TempAlias { // the rest of a body was analysed without it
		return u.inBody()
	}
	schemas := []*schema.Schema{u.env.Schema}
	if committed := u.committed(); committed != nil {
		schemas = append(schemas, committed.Schema())
	}
	for _, live := range schemas {
		for _, namespace := range slices.Concat([]string{name.Schema, bind.SystemSchema, "public"}, u.b.Text().Path.Schemas) {
			if exists(live, namespace, name.Name) {
				return true
			}
		}
	}
	return false
}

// committed returns the catalog as other sessions see it, or nil if that is the session's own.
func (u utility) committed() *catalog.Snapshot { return u.w.C.Analysis().Session.Committed }

// define analyses code that a statement defines but does not run, and returns its effects. They count only under a name
// that is in use.
func (u utility) define(inUse bool, analyse func(utility)) effects.Result {
	outer, notes := u.w.C, &effects.Notes{}
	inner := u
	inner.w = u.w.In(outer.WithNotes(notes).Tolerant(!inUse))
	inner.b = u.b.With(func(text *bind.Text) { text.Tolerant = text.Tolerant || !inUse })
	if !u.inBody() {
		defer u.hooks.Guard.Defining()()
	}
	code := inner.aside(newDefinition, analyse)
	set := outer.Inspect(code).Traits
	if !u.inBody() { // what it combines is analysed when it runs; in a body, the rest may run it
		set &= traits.ReadsStore | traits.AltersStore
		notes.Flags &^= effects.ChecksAnyRow | effects.TruncatesCascade | effects.LeavesSessionPath
		notes.Cursors, notes.Used = nil, nil
		if !inUse {
			notes.Flags &^= effects.ReadsDetail
		}
	}
	outer.Notes.Add(notes)
	if u.r.AddTraits(set); inUse {
		u.r.AddStored(code, newDefinition)
	}
	return code
}

// checking returns a place in which the server parses code now, though it runs none of it.
func (u utility) checking(checking bool) utility {
	u.w = u.w.In(u.w.C.Checking(checking))
	return u
}

// overRows analyses DDL that goes through every row of a relation.
func (u utility) overRows(name *pg.RangeVar, what string, analyse func(utility, *schema.Relation, *bind.RangeEntry)) {
	found := u.aside(what+", which goes through every row", func(u utility) {
		if created := u.b.CreatedTableEntry(name); created != nil {
			analyse(u, &schema.Relation{Namespace: created.Created.Name.Schema, Name: created.Name}, created)
		} else if relation := u.b.Names.Existing(name); relation != nil {
			u.r.Add(u.w.C.Load(relation, true))
			analyse(u, relation, u.tableEntry(relation))
		} else if u.inBody() { // it may exist by the time that the DDL runs
			unknown := &schema.Relation{Name: name.GetRelname()}
			analyse(u, unknown, &bind.RangeEntry{Name: unknown.Name, Relation: unknown, Columns: []*bind.Column{bind.EmptyColumn("", 0)}})
		}
	})
	u.r.Add(u.w.C.Forbid(traits.ChangesNames, what, found))
}
