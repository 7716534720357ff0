package analyze

import (
	"maps"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// vouchedName keeps clients from putting code of their own under a name that the DBA vouches for.
func (a *analysis) vouchedName(name catalog.Name) {
	if a.catalog.Vouches(name) {
		a.opaque("it changes " + name.String() + ", which the configuration takes on trust")
	}
}

// redefines guards a view or function that is about to get a new meaning. Values that the old one
// computed may be stored in materialized views and generated columns, whose classes are derived from
// it; and constraints and indexes may hand it protected values.
func (a *analysis) redefines(name catalog.Name) {
	a.vouchedName(name)
	a.keepsDerivation(name)
}

func (a *analysis) keepsDerivation(name catalog.Name) {
	exists := func(live *schema.Schema, namespace, name string) bool {
		return relationExists(live, namespace, name) || functionExists(live, namespace, name)
	}
	if name.Schema == tempAlias || !a.known(name.Name, exists, name.Schema) {
		return
	}
	for relation := range a.schema.Relations() {
		if user := a.storedUse(relation, name.Name); user != "" {
			a.opaque("it changes " + name.String() + ", on which the protected data in " + user + " depends")
			return
		}
	}
}

// leaves guards the parents that a table is about to leave, which then lose the classes that it gave them.
func (a *analysis) leaves(child *schema.Relation) {
	for i := 0; child != nil && a.catalog.Classified(child.OID) && i < len(child.Parents); i++ {
		if parent := a.schema.Relation(child.Parents[i]); parent != nil {
			a.keepsDerivation(nameOf(parent))
			a.leaves(parent)
		}
	}
}

// storedUse returns a relation's name if it applies the named view or function to protected data.
func (a *analysis) storedUse(relation *schema.Relation, name string) string {
	var texts []string
	if a.catalog.Classified(relation.OID) {
		for _, e := range relation.Expressions {
			texts = append(texts, e.SQL)
		}
	}
	for _, c := range relation.Columns {
		if c.Generated {
			texts = append(texts, c.Default)
		}
	}
	// Only a qualified name can be a user's function.
	texts = slices.DeleteFunc(texts, func(sql string) bool { return !strings.Contains(sql, ".") })
	if len(texts) == 0 && relation.Kind != schema.MaterializedView {
		return ""
	}
	uses := func(analyse func(probe *analysis)) bool {
		probe, found := a.probe(analyse)
		return probe.reached[name] && (found.Touches != nil || found.Opaque != "")
	}
	used := slices.ContainsFunc(texts, func(sql string) bool {
		return uses(func(probe *analysis) { probe.storedExpr(sql, "", tableScope(relation, probe.columnsOf(relation))) })
	})
	if used || relation.Kind == schema.MaterializedView && relation.Name != name && uses(func(probe *analysis) { probe.readAll(probe.columnsOf(relation)) }) {
		return nameOf(relation).String()
	}
	return ""
}

// keepsLooseDerivations guards the materialized views that get protected data through a function's body. The
// server does not know what that depends on, so it lets DDL take such a name away, and later give it to something open.
func (a *analysis) keepsLooseDerivations(node *pg.Node) {
	var named map[string]bool
	removes := node.GetDropStmt() != nil || node.GetRenameStmt() != nil || node.GetAlterObjectSchemaStmt() != nil
	for relation := range a.schema.Relations() {
		if relation.Kind != schema.MaterializedView || a.exhausted(0) {
			continue
		}
		probe, found := a.probe(func(probe *analysis) { probe.readAll(probe.columnsOf(relation)) })
		loose := func(oid schema.OID) bool { return !a.schema.Function(oid).Parsed }
		if !slices.ContainsFunc(slices.Collect(maps.Keys(probe.calls)), loose) || found.Touches == nil && found.Opaque == "" {
			continue
		}
		if named == nil {
			named = namesInTree(node)
		}
		// Dropping the view itself, or filling it anew, is how its owner gets out of this.
		if named[relation.Name] && (node.GetDropStmt() != nil || node.GetRefreshMatViewStmt() != nil) {
			continue
		}
		for name := range named {
			if probe.missed[name] || removes && probe.reached[name] && name != relation.Name {
				a.opaque("it changes " + sqltext.QuoteIfNeeded(name) + ", on which the protected data in " + nameOf(relation).String() + " may depend")
			}
		}
	}
}

// namesInTree returns every text in a statement, among which are all the names that it gives or takes.
func namesInTree(node *pg.Node) map[string]bool {
	names := map[string]bool{}
	sqltext.Walk(node, func(message proto.Message) bool {
		message.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
			if field.Kind() == protoreflect.StringKind && !field.IsList() && field.Name() != "relpersistence" {
				names[v.String()] = true
			}
			return true
		})
		return true
	})
	return names
}

// probe analyses something apart from the statement.
func (a *analysis) probe(analyse func(probe *analysis)) (*analysis, *Statement) {
	probe := newAnalysis(a.analyzer, a.session, mode{})
	analyse(probe)
	a.trees = append(a.trees, probe.trees...)
	a.exhausted(probe.work)
	return probe, gather(probe.root)
}
