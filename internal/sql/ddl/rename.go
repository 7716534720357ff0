package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// renames analyses ALTER ... RENAME and SET SCHEMA. A classification follows the object, so these matter only where the
// new name already meant something else.
type renames struct{ u utility }

func isRoutine(kind pg.ObjectType) bool {
	return kind == pg.ObjectType_OBJECT_FUNCTION || kind == pg.ObjectType_OBJECT_PROCEDURE || kind == pg.ObjectType_OBJECT_ROUTINE || kind == pg.ObjectType_OBJECT_AGGREGATE
}

func (m renames) rename(n *pg.RenameStmt) {
	u := m.u
	switch n.GetRenameType() {
	case pg.ObjectType_OBJECT_TABLE, pg.ObjectType_OBJECT_VIEW, pg.ObjectType_OBJECT_MATVIEW, pg.ObjectType_OBJECT_FOREIGN_TABLE,
		pg.ObjectType_OBJECT_INDEX, pg.ObjectType_OBJECT_SEQUENCE: // ALTER INDEX renames a table just as well
		relation := u.b.Names.Existing(n.GetRelation())
		u.r.Add(u.hooks.Guard.RenameType(u.w.C, n.GetRelation().GetRelname(), n.GetNewname(), relation != nil && relation.Temporary))
		if relation != nil {
			m.moveRelation(relation, catalog.Name{Schema: bind.NameOf(relation).Schema, Name: n.GetNewname()}, true)
		}
	case pg.ObjectType_OBJECT_COLUMN, pg.ObjectType_OBJECT_ATTRIBUTE:
		if relation := u.b.Names.Existing(n.GetRelation()); relation != nil {
			m.renameColumn(relation, n.GetSubname(), n.GetNewname())
		}
	case pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN:
		name := syntax.NameOf(n.GetObject().GetList().GetItems())
		t := u.b.Names.FindType(name)
		u.r.Add(u.hooks.Guard.RenameType(u.w.C, name.Name, n.GetNewname(), t != nil && t.Namespace == u.env.TempSchema))
		m.moveType(t)
	case pg.ObjectType_OBJECT_SCHEMA:
		m.renameSchema(n.GetSubname(), n.GetNewname())
	case pg.ObjectType_OBJECT_ROLE:
		u.r.AddTraits(traits.AnySetting)
	default:
		if isRoutine(n.GetRenameType()) {
			for _, function := range u.existingFunctions(n.GetObject().GetObjectWithArgs()) {
				m.moveFunction(function, catalog.Name{Schema: function.Namespace, Name: n.GetNewname()})
			}
		}
	}
}

func (m renames) setSchema(n *pg.AlterObjectSchemaStmt) {
	switch u, kind := m.u, n.GetObjectType(); {
	case isRoutine(kind):
		for _, function := range u.existingFunctions(n.GetObject().GetObjectWithArgs()) {
			m.moveFunction(function, catalog.Name{Schema: n.GetNewschema(), Name: function.Name})
		}
	case kind == pg.ObjectType_OBJECT_TYPE, kind == pg.ObjectType_OBJECT_DOMAIN:
		m.moveType(u.b.Names.FindType(syntax.NameOf(n.GetObject().GetList().GetItems())))
	case kind == pg.ObjectType_OBJECT_OPERATOR:
		u.markOpaque("it moves an operator")
	case n.GetRelation() != nil:
		if relation := u.b.Names.Existing(n.GetRelation()); relation != nil {
			m.moveRelation(relation, catalog.Name{Schema: n.GetNewschema(), Name: relation.Name}, false)
		}
	}
}

func (m renames) moveRelation(relation *schema.Relation, name catalog.Name, renamed bool) {
	u := m.u
	uncommitted(m).leaveEntries(relation, name, nil)
	if relation.Kind == schema.View || relation.Kind == schema.MaterializedView || hasGenerated(relation) {
		dependents(m).redefine(name)
	}
	if relation.Temporary && !u.inBody() || !renamed && relation.Kind == schema.Index {
		return
	}
	another := func(live *schema.Schema, namespace, name string) bool {
		found := live.RelationNamed(namespace, name)
		return found != nil && found.OID != relation.OID
	}
	u.define(u.isInUse(name, another), func(u utility) {
		u.r.Add(u.w.C.Scan(relation))
		u.r.Add(u.w.C.ReadAll(relation))
	})
}

func (m renames) renameColumn(relation *schema.Relation, from, to string) {
	u, current := m.u, relation.Column(from)
	uncommitted(m).leaveListing(relation, from, to)
	if current != nil && (current.Generated || relation.Definition != "") {
		dependents(m).keepVouched(bind.NameOf(relation))
	}
	inUse := u.inBody()
	if committed := u.committed(); committed != nil && committed.Schema().Relation(relation.OID) != nil {
		earlier := committed.Schema().Relation(relation.OID).Column(to)
		inUse = inUse || earlier != nil && current != nil && earlier.Number != current.Number
	}
	u.define(inUse, func(u utility) { u.read(relation, from) })
}

func (m renames) moveFunction(function *schema.Function, name catalog.Name) {
	dependents(m).redefine(name)
	another := func(live *schema.Schema, namespace, name string) bool {
		return slices.ContainsFunc(live.FunctionsNamed(namespace, name), func(f *schema.Function) bool { return f.OID != function.OID })
	}
	m.u.define(m.u.isInUse(name, another), func(u utility) { u.r.Add(u.w.C.CallAnyhow(function)) })
}

func (m renames) moveType(t *schema.Type) {
	if t != nil {
		m.u.define(true, func(u utility) { u.r.Add(u.w.C.InText("").ConvertTo(t.OID)) })
	}
}

// renameSchema counts all that a schema holds, if it takes the name of another.
func (m renames) renameSchema(from, to string) {
	u := m.u
	if u.inBody() {
		u.markOpaque("it renames a schema, which can change the meaning of any name")
	}
	takesOver := u.committed() != nil && u.committed().Schema().Namespace(to) != nil
	for relation := range u.env.Schema.Relations() {
		if name := (catalog.Name{Schema: to, Name: relation.Name}); relation.Namespace == from && relation.Columns != nil {
			dependents(m).keepVouched(name)
			if uncommitted(m).leaveEntries(relation, name, nil); takesOver {
				u.define(true, func(u utility) { u.r.Add(u.w.C.ReadAll(relation)) })
			}
		}
	}
	for function := range u.env.Schema.Functions() {
		if function.Namespace == from {
			if dependents(m).keepVouched(catalog.Name{Schema: to, Name: function.Name}); takesOver {
				u.define(true, func(u utility) { u.r.Add(u.w.C.CallAnyhow(function)) })
			}
		}
	}
}
