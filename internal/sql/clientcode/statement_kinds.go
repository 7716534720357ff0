package clientcode

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// changedNames returns the names that DDL gives a new meaning, besides those of the relations in it. They are nil for a
// kind whose effects go further.
func changedNames(node *pg.Node) []string {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateStmt, *pg.Node_CreateTableAsStmt, *pg.Node_IndexStmt, *pg.Node_CreateStatsStmt, *pg.Node_ViewStmt,
		*pg.Node_CreateTrigStmt, *pg.Node_RuleStmt, *pg.Node_CreatePolicyStmt, *pg.Node_AlterPolicyStmt:
		return []string{}
	case *pg.Node_AlterTableStmt:
		if n.AlterTableStmt.GetObjtype() != pg.ObjectType_OBJECT_TYPE {
			return []string{}
		}
	case *pg.Node_CreateFunctionStmt:
		return []string{syntax.LastName(n.CreateFunctionStmt.GetFuncname())}
	case *pg.Node_CreateDomainStmt:
		name := syntax.LastName(n.CreateDomainStmt.GetDomainname())
		return []string{name, "_" + name}
	case *pg.Node_RenameStmt:
		switch kind := n.RenameStmt.GetRenameType(); {
		case kind == pg.ObjectType_OBJECT_COLUMN:
			return []string{}
		case n.RenameStmt.GetRelation() != nil && kind != pg.ObjectType_OBJECT_ATTRIBUTE:
			return []string{n.RenameStmt.GetNewname(), "_" + n.RenameStmt.GetNewname()}
		}
	}
	return nil
}

// catalogAlterations are the forms of ALTER TABLE that compute nothing.
var catalogAlterations = syntax.Words(`AT_ColumnDefault AT_DropNotNull AT_DropConstraint AT_DropColumn AT_ChangeOwner
	AT_EnableRowSecurity AT_DisableRowSecurity AT_ForceRowSecurity AT_NoForceRowSecurity`)

// evaluates reports whether DDL may read rows or compute something.
func evaluates(node *pg.Node) bool {
	switch node.GetNode().(type) {
	case *pg.Node_CreateTrigStmt, *pg.Node_RuleStmt, *pg.Node_CreatePolicyStmt, *pg.Node_AlterPolicyStmt, *pg.Node_ViewStmt,
		*pg.Node_CreateFunctionStmt, *pg.Node_RenameStmt, *pg.Node_DropStmt, *pg.Node_CommentStmt, *pg.Node_GrantStmt:
		return false
	case *pg.Node_AlterTableStmt:
		return !altersOnly(node, catalogAlterations)
	}
	return true
}

func altersOnly(node *pg.Node, forms map[string]bool) bool {
	return !slices.ContainsFunc(node.GetAlterTableStmt().GetCmds(), func(command *pg.Node) bool {
		return !forms[command.GetAlterTableCmd().GetSubtype().String()]
	})
}

// followedAlterations are the forms of ALTER TABLE that change no more than a table's columns, keys and storage.
var followedAlterations = syntax.Words(`AT_AddColumn AT_DropColumn AT_AlterColumnType AT_ColumnDefault AT_SetNotNull AT_DropNotNull
	AT_AddConstraint AT_DropConstraint AT_ValidateConstraint AT_SetStatistics AT_SetOptions AT_ResetOptions AT_SetStorage
	AT_SetCompression AT_ClusterOn AT_DropCluster AT_SetLogged AT_SetUnLogged AT_SetTableSpace AT_SetRelOptions AT_ResetRelOptions
	AT_ReplicaIdentity AT_AddIdentity AT_SetIdentity AT_DropIdentity AT_ChangeOwner`)

// isFollowed reports whether DDL is of a kind whose effect on the rest of a body the analysis does follow.
func isFollowed(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateStmt:
		return len(n.CreateStmt.GetInhRelations()) == 0 && n.CreateStmt.GetOfTypename() == nil
	case *pg.Node_CreateTableAsStmt:
		return n.CreateTableAsStmt.GetObjtype() == pg.ObjectType_OBJECT_TABLE
	case *pg.Node_AlterTableStmt:
		return n.AlterTableStmt.GetObjtype() == pg.ObjectType_OBJECT_TABLE && altersOnly(node, followedAlterations)
	case *pg.Node_RenameStmt:
		return n.RenameStmt.GetRenameType() == pg.ObjectType_OBJECT_TABCONSTRAINT
	case *pg.Node_IndexStmt, *pg.Node_CreateStatsStmt, *pg.Node_RefreshMatViewStmt, *pg.Node_DropStmt, *pg.Node_CommentStmt, *pg.Node_GrantStmt,
		*pg.Node_CreateSeqStmt, *pg.Node_AlterSeqStmt, *pg.Node_CreateEnumStmt, *pg.Node_AlterEnumStmt, *pg.Node_CreateSchemaStmt,
		*pg.Node_CreateRoleStmt, *pg.Node_AlterDefaultPrivilegesStmt, *pg.Node_CreateExtensionStmt:
		return true
	}
	return false
}
