package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// ddl analyses a statement that changes the schema, or maintains it.
func (a *analysis) ddl(node *pg.Node, s *scope) {
	switch n := node.GetNode().(type) {
	case *pg.Node_VacuumStmt:
		a.guardStore(node)
		a.vacuum(n.VacuumStmt)
	case *pg.Node_ReindexStmt:
		a.guardStore(node)
		if a.checksAnyRow = true; n.ReindexStmt.GetRelation() == nil {
			a.maintains()
		} else {
			a.maintains(n.ReindexStmt.GetRelation())
		}
	case *pg.Node_ClusterStmt:
		a.cluster(n.ClusterStmt)
	default:
		if a.unit.frame == nil {
			a.schemaChange(node, s)
		} else {
			a.ddlInBody(node, s)
		}
	}
}

func (a *analysis) schemaChange(node *pg.Node, s *scope) {
	a.changeSchema()
	a.guardStore(node)
	a.keepsLooseDerivations(node)
	a.readsLiterals(node)
	if !a.tableDDL(node, s) && !a.codeDDL(node) && !a.plainDDL(node) {
		a.unknown(node)
	}
}

func (a *analysis) changeSchema() {
	a.out.traits |= traits.ChangesSchema
	a.next.shifting = a.next.shifting || a.unit.frame != nil
	key := cascade{name: "event triggers", path: a.running.pathID()}
	if a.cascading[key] {
		return
	}
	defer a.cascade(key)()
	defining := a.defining
	a.defining = 0 // they run, whatever the DDL is
	for _, oid := range a.schema.EventTriggers() {
		a.invokeOID(oid, nil)
	}
	a.defining = defining
}

// plainDDL recognises the statements that neither read rows nor run or define code.
func (a *analysis) plainDDL(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateSeqStmt, *pg.Node_AlterSeqStmt, *pg.Node_AlterEnumStmt, *pg.Node_CompositeTypeStmt,
		*pg.Node_CommentStmt, *pg.Node_SecLabelStmt, *pg.Node_GrantStmt, *pg.Node_GrantRoleStmt, *pg.Node_AlterDefaultPrivilegesStmt,
		*pg.Node_CreateRoleStmt, *pg.Node_AlterRoleStmt, *pg.Node_AlterRoleSetStmt, *pg.Node_DropRoleStmt, *pg.Node_AlterOwnerStmt,
		*pg.Node_ReassignOwnedStmt, *pg.Node_DropOwnedStmt, *pg.Node_CreatedbStmt, *pg.Node_DropdbStmt,
		*pg.Node_AlterDatabaseStmt, *pg.Node_AlterDatabaseSetStmt, *pg.Node_AlterDatabaseRefreshCollStmt, *pg.Node_AlterCollationStmt,
		*pg.Node_CreateTableSpaceStmt, *pg.Node_DropTableSpaceStmt, *pg.Node_AlterTableSpaceOptionsStmt, *pg.Node_AlterTableMoveAllStmt,
		*pg.Node_AlterStatsStmt, *pg.Node_AlterTsdictionaryStmt, *pg.Node_AlterTsconfigurationStmt, *pg.Node_AlterObjectDependsStmt:
	case *pg.Node_DropStmt:
		for _, object := range n.DropStmt.GetObjects() {
			if n.DropStmt.GetRemoveType() == pg.ObjectType_OBJECT_TABLE {
				a.leaves(a.findRelation(qualify(texts(object.GetList().GetItems()))))
			}
		}
	case *pg.Node_CreateEnumStmt: // the rest of a body may use it
		a.create(catalog.Name{Name: lastName(n.CreateEnumStmt.GetTypeName())}, nil)
	case *pg.Node_CreateExtensionStmt:
		if name := n.CreateExtensionStmt.GetExtname(); !harmlessExtensions[name] && name != "tablefunc" && name != "pg_stat_statements" {
			a.opaque("the script of extension " + sqltext.QuoteIfNeeded(name) + " is not known")
		}
	case *pg.Node_CreateSchemaStmt:
		a.createSchema(n.CreateSchemaStmt)
	default:
		return false
	}
	return true
}

// createSchema analyses CREATE SCHEMA's own statements, which see the new schema first.
func (a *analysis) createSchema(n *pg.CreateSchemaStmt) {
	if len(n.GetSchemaElts()) == 0 {
		return
	}
	a.next.shifting = true
	inner := *a.unit
	inner.frame = &frame{}
	inner.path.setting = sqltext.Quote(n.GetSchemaname())
	defer a.enter(&inner)()
	for _, element := range n.GetSchemaElts() {
		a.statement(element, nil)
	}
}

// guardStore finds the store's schema or its relations in a statement that would change them.
func (a *analysis) guardStore(node *pg.Node) {
	named := func(kind pg.ObjectType, objects ...*pg.Node) bool {
		return slices.ContainsFunc(objects, func(object *pg.Node) bool {
			if kind == pg.ObjectType_OBJECT_SCHEMA {
				return object.GetString_().GetSval() == storeSchema
			}
			names := texts(slices.Concat(object.GetList().GetItems(), object.GetObjectWithArgs().GetObjname(), object.GetTypeName().GetNames()))
			if len(names) == 1 {
				relation := a.findRelation(qualify(names))
				return relation != nil && relation.Namespace == storeSchema
			}
			return len(names) > 1 && names[0] == storeSchema && a.findRelation(qualified{name: storeSchema}) == nil || qualify(names).schema == storeSchema
		})
	}
	found := false
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.SelectStmt, *pg.InsertStmt, *pg.UpdateStmt, *pg.DeleteStmt, *pg.MergeStmt:
			return false // these are analysed
		case *pg.RangeVar:
			relation := a.findRelation(rangeName(n))
			found = found || n.GetSchemaname() == storeSchema || relation != nil && relation.Namespace == storeSchema
		case *pg.DropStmt:
			found = named(n.GetRemoveType(), n.GetObjects()...)
		case *pg.CommentStmt:
			found = named(n.GetObjtype(), n.GetObject())
		case *pg.AlterOwnerStmt:
			found = named(n.GetObjectType(), n.GetObject())
		case *pg.AlterObjectSchemaStmt:
			found = n.GetNewschema() == storeSchema || named(n.GetObjectType(), n.GetObject())
		case *pg.RenameStmt:
			found = n.GetRenameType() == pg.ObjectType_OBJECT_SCHEMA && n.GetSubname() == storeSchema || named(n.GetRenameType(), n.GetObject())
		case *pg.GrantStmt:
			kind := n.GetObjtype()
			if n.GetTargtype() == pg.GrantTargetType_ACL_TARGET_ALL_IN_SCHEMA {
				kind = pg.ObjectType_OBJECT_SCHEMA
			}
			found = named(kind, n.GetObjects()...)
		}
		return !found
	})
	if found {
		a.out.traits |= traits.AltersStore
	}
}

// existing finds the relation that DDL acts on. If a fresh catalog lacks it too, the server's own answer,
// an error or a notice, does no harm.
func (a *analysis) existing(r *pg.RangeVar) *schema.Relation {
	relation := a.findRelation(rangeName(r))
	if relation == nil {
		a.traits |= traits.Stale
	}
	return relation
}

// known reports whether other sessions may have statements under way that use a relation's name. They
// were judged by its old meaning, so whoever gives it a new one answers for that.
func (a *analysis) known(name string, exists func(live *schema.Schema, namespace, name string) bool, namespace string) bool {
	if namespace == tempAlias {
		return a.unit.frame != nil
	}
	if a.unit.frame != nil { // the rest of the body was analysed without it
		return true
	}
	schemas := []*schema.Schema{a.schema}
	if a.session.Committed != nil {
		schemas = append(schemas, a.session.Committed.Schema())
	}
	for _, live := range schemas {
		for _, candidate := range slices.Concat([]string{namespace, systemSchema, "public"}, a.unit.path.schemas) {
			if exists(live, candidate, name) {
				return true
			}
		}
	}
	return false
}

func relationExists(live *schema.Schema, namespace, name string) bool {
	return live.RelationNamed(namespace, name) != nil || live.TypeNamed(namespace, name) != nil
}

func functionExists(live *schema.Schema, namespace, name string) bool {
	return live.FunctionsNamed(namespace, name) != nil || live.OperatorsNamed(namespace, name) != nil
}

// define analyses code that a statement defines but does not run. It counts only under a known name.
func (a *analysis) define(known bool, analyse func()) *effects {
	tolerant, text, outer := a.unit.tolerant, a.unit.text, a.combination
	a.unit.tolerant, a.unit.text = tolerant || !known, nil
	found := a.aside("the new definition", analyse)
	if a.unit.frame == nil { // it is judged by these when it runs
		outer.readsDetail = outer.readsDetail || known && a.readsDetail
		a.combination = outer
	}
	a.unit.tolerant, a.unit.text = tolerant, text
	set := a.inspect(found).Internal.Traits
	if a.unit.frame == nil { // in a body, the rest may run it
		set &= traits.ReadsStore | traits.AltersStore
	}
	if a.out.traits |= set; known {
		a.out.parts = append(a.out.parts, part{effects: found, within: "the new definition", stored: true})
	}
	return found
}

// onlyParsed analyses a query that the server resolves, but neither plans nor keeps.
func (a *analysis) onlyParsed(analyse func()) {
	checking := a.checking
	a.checking = true
	a.define(false, analyse)
	a.checking = checking
}
