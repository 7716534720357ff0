package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/traits"
)

// rename analyses ALTER ... RENAME. A classification follows the object, so a rename matters only where
// the new name already meant something else.
func (a *analysis) rename(n *pg.RenameStmt) {
	switch n.GetRenameType() {
	case pg.ObjectType_OBJECT_TABLE, pg.ObjectType_OBJECT_VIEW, pg.ObjectType_OBJECT_MATVIEW, pg.ObjectType_OBJECT_FOREIGN_TABLE,
		pg.ObjectType_OBJECT_INDEX, pg.ObjectType_OBJECT_SEQUENCE: // ALTER INDEX renames a table just as well
		if relation := a.existing(n.GetRelation()); relation != nil {
			a.moveRelation(relation, catalog.Name{Schema: nameOf(relation).Schema, Name: n.GetNewname()}, true)
		}
	case pg.ObjectType_OBJECT_COLUMN, pg.ObjectType_OBJECT_ATTRIBUTE:
		if relation := a.existing(n.GetRelation()); relation != nil {
			a.renameColumn(relation, n.GetSubname(), n.GetNewname())
		} else if a.created[n.GetRelation().GetRelname()] != nil {
			a.opaque("it renames a column of a table that it creates")
		}
	case pg.ObjectType_OBJECT_FUNCTION, pg.ObjectType_OBJECT_PROCEDURE, pg.ObjectType_OBJECT_ROUTINE, pg.ObjectType_OBJECT_AGGREGATE:
		for _, c := range a.namedFunctions(n.GetObject().GetObjectWithArgs()) {
			a.moveFunction(c.Function, catalog.Name{Schema: c.Namespace, Name: n.GetNewname()})
		}
	case pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN:
		a.moveType(n.GetObject())
	case pg.ObjectType_OBJECT_SCHEMA:
		a.renameSchema(n.GetSubname(), n.GetNewname())
	case pg.ObjectType_OBJECT_ROLE:
		a.out.traits |= anySetting
	default:
	}
	if n.GetRelation() != nil && a.created[n.GetRelation().GetRelname()] != nil {
		a.opaque("it renames a table that it creates")
	}
}

func (a *analysis) setSchema(n *pg.AlterObjectSchemaStmt) {
	switch n.GetObjectType() {
	case pg.ObjectType_OBJECT_FUNCTION, pg.ObjectType_OBJECT_PROCEDURE, pg.ObjectType_OBJECT_ROUTINE, pg.ObjectType_OBJECT_AGGREGATE:
		for _, c := range a.namedFunctions(n.GetObject().GetObjectWithArgs()) {
			a.moveFunction(c.Function, catalog.Name{Schema: n.GetNewschema(), Name: c.Name})
		}
	case pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN:
		a.moveType(n.GetObject())
	case pg.ObjectType_OBJECT_OPERATOR:
		a.opaque("it moves an operator")
	default:
		if n.GetRelation() == nil {
			return
		}
		if relation := a.existing(n.GetRelation()); relation != nil {
			a.moveRelation(relation, catalog.Name{Schema: n.GetNewschema(), Name: relation.Name}, false)
		}
	}
}

func (a *analysis) moveRelation(relation *schema.Relation, name catalog.Name, renamed bool) {
	if relation.Kind == schema.View || relation.Kind == schema.MaterializedView || a.hasGenerated(relation) {
		a.redefines(name)
	}
	other := func(live *schema.Schema, namespace, name string) bool {
		found := live.RelationNamed(namespace, name)
		return found != nil && found.OID != relation.OID
	}
	if relation.Temporary && a.unit.frame == nil || !renamed && relation.Kind == schema.Index {
		return
	}
	a.define(a.known(name.Name, other, name.Schema), func() { a.readAll(a.columnsOf(relation)) })
}

func (a *analysis) hasGenerated(relation *schema.Relation) bool {
	return slices.ContainsFunc(relation.Columns, func(c schema.Column) bool { return c.Generated })
}

func (a *analysis) renameColumn(relation *schema.Relation, from, to string) {
	if definition := relation.Column(from); definition != nil && (definition.Generated || relation.Definition != "") {
		a.vouchedName(nameOf(relation))
	}
	known := a.unit.frame != nil
	if committed := a.session.Committed; committed != nil && committed.Schema().Relation(relation.OID) != nil {
		earlier, current := committed.Schema().Relation(relation.OID).Column(to), relation.Column(from)
		known = known || earlier != nil && current != nil && earlier.Number != current.Number
	}
	a.define(known, func() { a.readNamed(relation, []string{from}) })
}

func (a *analysis) namedFunctions(n *pg.ObjectWithArgs) []candidate {
	found := a.functionsNamed(qualify(texts(n.GetObjname())))
	if found == nil {
		a.traits |= traits.Stale
	}
	return found
}

func (a *analysis) moveFunction(function *schema.Function, name catalog.Name) {
	a.redefines(name)
	other := func(live *schema.Schema, namespace, name string) bool {
		return slices.ContainsFunc(live.FunctionsNamed(namespace, name), func(f *schema.Function) bool { return f.OID != function.OID })
	}
	a.define(a.known(name.Name, other, name.Schema), func() { a.invokeWith(function, nil) })
}

func (a *analysis) moveType(object *pg.Node) {
	if t := a.findType(qualify(texts(object.GetList().GetItems()))); t != nil {
		a.define(true, func() { a.out.include(a.typeEffects(meeting{t.OID, true})) })
	}
}

// renameSchema counts all that a schema holds, if it takes the name of another.
func (a *analysis) renameSchema(from, to string) {
	committed := a.session.Committed
	takesOver := a.unit.frame != nil || committed != nil && committed.Schema().Namespace(to) != nil
	for relation := range a.schema.Relations() {
		if relation.Namespace == from && relation.Columns != nil {
			a.vouchedName(catalog.Name{Schema: to, Name: relation.Name})
			if takesOver {
				a.define(true, func() { a.readAll(a.columnsOf(relation)) })
			}
		}
	}
	for function := range a.schema.Functions() {
		if function.Namespace == from {
			a.vouchedName(catalog.Name{Schema: to, Name: function.Name})
			if takesOver {
				a.define(true, func() { a.invokeWith(function, nil) })
			}
		}
	}
}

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
		probe := newAnalysis(a.analyzer, a.session, mode{})
		analyse(probe)
		a.trees = append(a.trees, probe.trees...)
		found := gather(probe.root)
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
