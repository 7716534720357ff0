package ddl

import (
	"maps"
	"slices"
	"strings"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// dependents guards what rests on an object that DDL gives a new meaning.
type dependents struct{ u utility }

// keepVouched keeps clients from putting code of their own under a name that the DBA vouches for.
func (d dependents) keepVouched(name catalog.Name) {
	if d.u.env.Catalog.Vouches(name) {
		d.u.markOpaque("it changes " + name.String() + ", which the configuration takes on trust")
	}
}

// redefine guards a view or function that is about to get a new meaning. Values that the old one computed may be stored
// in materialized views and generated columns, whose classes are derived from it; and constraints and indexes may hand
// it protected values.
func (d dependents) redefine(name catalog.Name) {
	d.keepVouched(name)
	d.keepDerivation(name)
}

func (d dependents) keepDerivation(name catalog.Name) {
	exists := func(live *schema.Schema, namespace, name string) bool {
		return relationExists(live, namespace, name) || functionExists(live, namespace, name)
	}
	if name.Schema == bind.TempAlias || !d.u.isInUse(name, exists) {
		return
	}
	for _, relation := range d.mayApplyCode() {
		if d.appliesToProtected(relation, name.Name) {
			d.u.markOpaque("it changes " + name.String() + ", on which the protected data in " + bind.NameOf(relation).String() + " depends")
			return
		}
	}
}

// mayApplyCode returns the relations that may store what a view or function computes, or hand it protected values.
func (d dependents) mayApplyCode() []*schema.Relation {
	live := d.u.env.Schema
	var all effects.Set[*schema.Relation]
	var addWithAncestors func(oid schema.OID)
	addWithAncestors = func(oid schema.OID) {
		if relation := live.Relation(oid); relation != nil && all.Add(relation) {
			for _, parent := range relation.Parents {
				addWithAncestors(parent)
			}
		}
	}
	for _, oid := range d.u.env.Catalog.History().Tracked() {
		addWithAncestors(oid)
	}
	for _, relation := range slices.Concat(live.MaterializedViews(), live.WithGeneratedColumns()) {
		all.Add(relation)
	}
	return effects.ByOID(all)
}

// leaveParents guards the parents that a table is about to leave, which then lose the classes that it gave them.
func (d dependents) leaveParents(child *schema.Relation) {
	for i := 0; child != nil && d.u.env.Catalog.Classified(child.OID) && i < len(child.Parents); i++ {
		if parent := d.u.env.Schema.Relation(child.Parents[i]); parent != nil {
			d.keepDerivation(bind.NameOf(parent))
			d.leaveParents(parent)
		}
	}
}

// protectedUse analyses something apart from the statement. It returns the notes if that may touch protected data, and
// else nil.
func (d dependents) protectedUse(analyse func(effects.Context) effects.Result) *effects.Notes {
	c := d.u.w.C.Analysis().Probe(bind.Assumptions{})
	if found := c.Analysis().Finish(analyse(c)); found.Touches != nil || found.Opaque != "" {
		if found.Notes.Flags.Has(effects.MeetsLock) {
			d.markLocked()
		}
		return found.Notes
	}
	return nil
}

// markLocked is for a relation of which it is not known what it rests on. Nothing permanent rests on a temporary one.
func (d dependents) markLocked() {
	if !IsOnTemporary(d.u.bound) {
		d.u.b.Names.MarkStale()
		d.u.markOpaque("a definition that may depend on it is locked by a change in progress")
	}
}

// appliesToProtected reports whether a relation applies the named view or function to protected data.
func (d dependents) appliesToProtected(relation *schema.Relation, name string) bool {
	if relation.LacksExpressions {
		d.markLocked()
	}
	var texts []string
	for i := 0; d.u.env.Catalog.Classified(relation.OID) && i < len(relation.Expressions); i++ {
		texts = append(texts, relation.Expressions[i].SQL)
	}
	for _, c := range relation.Columns {
		if c.Generated {
			texts = append(texts, c.Default)
		}
	}
	reaches := func(analyse func(effects.Context) effects.Result) bool {
		notes := d.protectedUse(analyse)
		return notes != nil && notes.Reached[name]
	}
	for _, sql := range texts {
		// Only a qualified name can be a user's function.
		if strings.Contains(sql, ".") && reaches(func(c effects.Context) (r effects.Result) {
			r.Add(c.Open(relation))
			r.Add(c.StoredExpr(sql, "", effects.OverTable(relation), nil))
			return r
		}) {
			return true
		}
	}
	return relation.Kind == schema.MaterializedView && relation.Name != name && reaches(func(c effects.Context) effects.Result { return c.ReadAll(relation) })
}

// keepLooseDerivations guards the materialized views that get protected data through a function's body. The server does
// not know what that depends on, so it lets DDL take such a name away, and later give it to something open.
func (d dependents) keepLooseDerivations(node *pg.Node) {
	names := sync.OnceValue(func() map[string]bool { return syntax.StringsInTree(node) })
	removes := node.GetDropStmt() != nil || node.GetRenameStmt() != nil || node.GetAlterObjectSchemaStmt() != nil
	for _, relation := range d.u.env.Schema.MaterializedViews() {
		if !d.u.env.Budget.Spend(0) {
			continue
		}
		notes := d.protectedUse(func(c effects.Context) effects.Result { return c.ReadAll(relation) })
		if notes == nil || !notes.Flags.Has(effects.CallsUnparsedBody) {
			continue
		}
		// Dropping the view itself, or filling it anew, is how its owner gets out of this.
		if names()[relation.Name] && (node.GetDropStmt() != nil || node.GetRefreshMatViewStmt() != nil) {
			continue
		}
		for _, name := range slices.Sorted(maps.Keys(names())) {
			if notes.Missing[name] || removes && notes.Reached[name] && name != relation.Name {
				d.u.markOpaque("it changes " + sqltext.QuoteIfNeeded(name) + ", on which the protected data in " + bind.NameOf(relation).String() + " may depend")
			}
		}
	}
}
