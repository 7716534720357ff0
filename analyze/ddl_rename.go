package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// rename analyses ALTER ... RENAME. A classification follows the object, so a rename matters only where
// the new name already meant something else.
func (a *analysis) rename(n *pg.RenameStmt) {
	switch n.GetRenameType() {
	case pg.ObjectType_OBJECT_TABLE, pg.ObjectType_OBJECT_VIEW, pg.ObjectType_OBJECT_MATVIEW, pg.ObjectType_OBJECT_FOREIGN_TABLE,
		pg.ObjectType_OBJECT_INDEX, pg.ObjectType_OBJECT_SEQUENCE: // ALTER INDEX renames a table just as well
		relation := a.existing(n.GetRelation())
		if a.renamesType(n.GetRelation().GetRelname(), n.GetNewname(), relation != nil && relation.Temporary); relation != nil {
			a.moveRelation(relation, catalog.Name{Schema: nameOf(relation).Schema, Name: n.GetNewname()}, true)
		}
	case pg.ObjectType_OBJECT_COLUMN, pg.ObjectType_OBJECT_ATTRIBUTE:
		if relation := a.existing(n.GetRelation()); relation != nil {
			a.renameColumn(relation, n.GetSubname(), n.GetNewname())
		}
	case pg.ObjectType_OBJECT_FUNCTION, pg.ObjectType_OBJECT_PROCEDURE, pg.ObjectType_OBJECT_ROUTINE, pg.ObjectType_OBJECT_AGGREGATE:
		for _, c := range a.namedFunctions(n.GetObject().GetObjectWithArgs()) {
			a.moveFunction(c.Function, catalog.Name{Schema: c.Namespace, Name: n.GetNewname()})
		}
	case pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN:
		name := qualify(texts(n.GetObject().GetList().GetItems()))
		t := a.findType(name)
		a.renamesType(name.name, n.GetNewname(), t != nil && t.Namespace == a.session.TempSchema)
		a.moveType(n.GetObject())
	case pg.ObjectType_OBJECT_SCHEMA:
		a.renameSchema(n.GetSubname(), n.GetNewname())
	case pg.ObjectType_OBJECT_ROLE:
		a.out.traits |= anySetting
	default:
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
	a.leavesEntries(relation, name, nil)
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
	a.define(a.known(name.Name, other, name.Schema), func() { a.readAll(a.scanColumns(relation)) })
}

func (a *analysis) hasGenerated(relation *schema.Relation) bool {
	return slices.ContainsFunc(relation.Columns, func(c schema.Column) bool { return c.Generated })
}

func (a *analysis) renameColumn(relation *schema.Relation, from, to string) {
	a.leavesListing(relation, from, to)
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
	a.define(a.known(name.Name, other, name.Schema), func() { a.callsAnyhow(function) })
}

func (a *analysis) moveType(object *pg.Node) {
	if t := a.findType(qualify(texts(object.GetList().GetItems()))); t != nil {
		a.define(true, func() { a.out.include(a.typeEffects(meeting{t.OID, true})) })
	}
}

// renameSchema counts all that a schema holds, if it takes the name of another.
func (a *analysis) renameSchema(from, to string) {
	if a.unit.frame != nil {
		a.opaque("it renames a schema, which can change the meaning of any name")
	}
	committed := a.session.Committed
	takesOver := committed != nil && committed.Schema().Namespace(to) != nil
	for relation := range a.schema.Relations() {
		if relation.Namespace == from && relation.Columns != nil {
			a.vouchedName(catalog.Name{Schema: to, Name: relation.Name})
			a.leavesEntries(relation, catalog.Name{Schema: to, Name: relation.Name}, nil)
			if takesOver {
				a.define(true, func() { a.readAll(a.columnsOf(relation)) })
			}
		}
	}
	for function := range a.schema.Functions() {
		if function.Namespace == from {
			a.vouchedName(catalog.Name{Schema: to, Name: function.Name})
			if takesOver {
				a.define(true, func() { a.callsAnyhow(function) })
			}
		}
	}
}
