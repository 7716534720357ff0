package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// guardStore finds the consent store's schema or its relations in a statement that would change them.
func (u utility) guardStore(node *pg.Node) {
	names, found := u.b.Names, false
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.SelectStmt, *pg.InsertStmt, *pg.UpdateStmt, *pg.DeleteStmt, *pg.MergeStmt:
			return false // these are analysed
		case *pg.RangeVar:
			found = found || isInStore(names, syntax.RelationName(n))
		case *pg.DropStmt:
			found = namesStore(names, n.GetRemoveType(), n.GetObjects()...)
		case *pg.CommentStmt:
			found = namesStore(names, n.GetObjtype(), n.GetObject())
		case *pg.AlterOwnerStmt:
			found = namesStore(names, n.GetObjectType(), n.GetObject())
		case *pg.AlterObjectSchemaStmt:
			found = n.GetNewschema() == bind.StoreSchema || namesStore(names, n.GetObjectType(), n.GetObject())
		case *pg.RenameStmt:
			found = n.GetRenameType() == pg.ObjectType_OBJECT_SCHEMA && n.GetSubname() == bind.StoreSchema || namesStore(names, n.GetRenameType(), n.GetObject())
		case *pg.GrantStmt:
			kind := n.GetObjtype()
			if n.GetTargtype() == pg.GrantTargetType_ACL_TARGET_ALL_IN_SCHEMA {
				kind = pg.ObjectType_OBJECT_SCHEMA
			}
			found = namesStore(names, kind, n.GetObjects()...)
		}
		return !found
	})
	if found {
		u.r.AddTraits(traits.AltersStore)
	}
}

func isInStore(names bind.Resolver, name syntax.Name) bool {
	relation := names.FindRelation(name)
	return name.Schema == bind.StoreSchema || relation != nil && relation.Namespace == bind.StoreSchema
}

func namesStore(names bind.Resolver, kind pg.ObjectType, objects ...*pg.Node) bool {
	return slices.ContainsFunc(objects, func(object *pg.Node) bool {
		if kind == pg.ObjectType_OBJECT_SCHEMA {
			return object.GetString_().GetSval() == bind.StoreSchema
		}
		parts := syntax.Strings(slices.Concat(object.GetList().GetItems(), object.GetObjectWithArgs().GetObjname(), object.GetTypeName().GetNames()))
		if len(parts) == 1 {
			return isInStore(names, syntax.Qualify(parts))
		}
		// In consent.t.c the first part is the schema, unless a table has that name.
		return len(parts) > 1 && parts[0] == bind.StoreSchema && names.FindRelation(syntax.Name{Name: bind.StoreSchema}) == nil ||
			syntax.Qualify(parts).Schema == bind.StoreSchema
	})
}
