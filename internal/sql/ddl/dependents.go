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
	for relation := range d.u.env.Schema.Relations() {
		if d.appliesToProtected(relation, name.Name) {
			d.u.markOpaque("it changes " + name.String() + ", on which the protected data in " + bind.NameOf(relation).String() + " depends")
			return
		}
	}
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
		return found.Notes
	}
	return nil
}

// appliesToProtected reports whether a relation applies the named view or function to protected data.
func (d dependents) appliesToProtected(relation *schema.Relation, name string) bool {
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
	for relation := range d.u.env.Schema.Relations() {
		if relation.Kind != schema.MaterializedView || !d.u.env.Budget.Spend(0) {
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
