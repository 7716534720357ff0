package clientcode

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// Construct names the code that a client's own statement defines or runs, such as "a DO block" or "CREATE FUNCTION", or
// returns "" if there is none. The words are fixed, so they hold nothing that the client wrote.
//
// A table's defaults, checks and indexes do not count. They are single expressions, which call only what is installed.
func Construct(node *pg.Node) string {
	switch n := node.GetNode().(type) {
	case *pg.Node_DoStmt:
		return "a DO block"
	case *pg.Node_LoadStmt:
		return "LOAD"
	case *pg.Node_ExplainStmt:
		return Construct(n.ExplainStmt.GetQuery())
	case *pg.Node_CreateSchemaStmt:
		for _, element := range n.CreateSchemaStmt.GetSchemaElts() {
			if construct := Construct(element); construct != "" {
				return construct
			}
		}
	}
	if kind := codeKinds[createdCode(node)]; kind != "" {
		return "CREATE " + kind
	}
	if kind := codeKinds[alteredCode(node)]; kind != "" {
		return "ALTER " + kind
	}
	return ""
}

const noCode = pg.ObjectType_OBJECT_TYPE_UNDEFINED

// codeKinds spells the kinds of object that hold code, or that make the server call some.
var codeKinds = map[pg.ObjectType]string{
	pg.ObjectType_OBJECT_ACCESS_METHOD: "ACCESS METHOD",
	pg.ObjectType_OBJECT_AGGREGATE:     "AGGREGATE",
	pg.ObjectType_OBJECT_CAST:          "CAST",
	pg.ObjectType_OBJECT_CONVERSION:    "CONVERSION",
	pg.ObjectType_OBJECT_DOMAIN:        "DOMAIN with a check or default",
	pg.ObjectType_OBJECT_EVENT_TRIGGER: "EVENT TRIGGER",
	pg.ObjectType_OBJECT_EXTENSION:     "EXTENSION",
	pg.ObjectType_OBJECT_FDW:           "FOREIGN DATA WRAPPER",
	pg.ObjectType_OBJECT_FUNCTION:      "FUNCTION",
	pg.ObjectType_OBJECT_LANGUAGE:      "LANGUAGE",
	pg.ObjectType_OBJECT_MATVIEW:       "MATERIALIZED VIEW",
	pg.ObjectType_OBJECT_OPCLASS:       "OPERATOR CLASS",
	pg.ObjectType_OBJECT_OPERATOR:      "OPERATOR",
	pg.ObjectType_OBJECT_OPFAMILY:      "OPERATOR FAMILY",
	pg.ObjectType_OBJECT_POLICY:        "POLICY",
	pg.ObjectType_OBJECT_PROCEDURE:     "PROCEDURE",
	pg.ObjectType_OBJECT_ROUTINE:       "ROUTINE",
	pg.ObjectType_OBJECT_RULE:          "RULE",
	pg.ObjectType_OBJECT_TRANSFORM:     "TRANSFORM",
	pg.ObjectType_OBJECT_TRIGGER:       "TRIGGER",
	pg.ObjectType_OBJECT_TSPARSER:      "TEXT SEARCH PARSER",
	pg.ObjectType_OBJECT_TSTEMPLATE:    "TEXT SEARCH TEMPLATE",
	pg.ObjectType_OBJECT_TYPE:          "TYPE for a range or base type",
	pg.ObjectType_OBJECT_VIEW:          "VIEW",
}

// createdCode returns the kind of object that a CREATE makes. It holds code if codeKinds lists it.
func createdCode(node *pg.Node) pg.ObjectType {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateFunctionStmt:
		if n.CreateFunctionStmt.GetIsProcedure() {
			return pg.ObjectType_OBJECT_PROCEDURE
		}
		return pg.ObjectType_OBJECT_FUNCTION
	case *pg.Node_CreateDomainStmt:
		if slices.ContainsFunc(n.CreateDomainStmt.GetConstraints(), isCheckOrDefault) {
			return pg.ObjectType_OBJECT_DOMAIN
		}
	case *pg.Node_DefineStmt:
		return n.DefineStmt.GetKind()
	case *pg.Node_CreateTableAsStmt:
		return n.CreateTableAsStmt.GetObjtype()
	case *pg.Node_ViewStmt:
		return pg.ObjectType_OBJECT_VIEW
	case *pg.Node_CreateTrigStmt:
		return pg.ObjectType_OBJECT_TRIGGER
	case *pg.Node_CreateEventTrigStmt:
		return pg.ObjectType_OBJECT_EVENT_TRIGGER
	case *pg.Node_RuleStmt:
		return pg.ObjectType_OBJECT_RULE
	case *pg.Node_CreatePolicyStmt:
		return pg.ObjectType_OBJECT_POLICY
	case *pg.Node_CreateOpClassStmt:
		return pg.ObjectType_OBJECT_OPCLASS
	case *pg.Node_CreateOpFamilyStmt:
		return pg.ObjectType_OBJECT_OPFAMILY
	case *pg.Node_CreateCastStmt:
		return pg.ObjectType_OBJECT_CAST
	case *pg.Node_CreateRangeStmt:
		return pg.ObjectType_OBJECT_TYPE
	case *pg.Node_CreateExtensionStmt:
		return pg.ObjectType_OBJECT_EXTENSION
	case *pg.Node_CreatePlangStmt:
		return pg.ObjectType_OBJECT_LANGUAGE
	case *pg.Node_CreateTransformStmt:
		return pg.ObjectType_OBJECT_TRANSFORM
	case *pg.Node_CreateConversionStmt:
		return pg.ObjectType_OBJECT_CONVERSION
	case *pg.Node_CreateAmStmt:
		return pg.ObjectType_OBJECT_ACCESS_METHOD
	case *pg.Node_CreateFdwStmt:
		return pg.ObjectType_OBJECT_FDW
	}
	return noCode
}

// alteredCode returns the kind of object whose code an ALTER changes.
func alteredCode(node *pg.Node) pg.ObjectType {
	switch n := node.GetNode().(type) {
	case *pg.Node_AlterFunctionStmt:
		return n.AlterFunctionStmt.GetObjtype()
	case *pg.Node_RenameStmt:
		return ifCallable(n.RenameStmt.GetRenameType())
	case *pg.Node_AlterObjectSchemaStmt:
		return ifCallable(n.AlterObjectSchemaStmt.GetObjectType())
	case *pg.Node_AlterOwnerStmt:
		return ifCallable(n.AlterOwnerStmt.GetObjectType())
	case *pg.Node_AlterObjectDependsStmt:
		return ifCallable(n.AlterObjectDependsStmt.GetObjectType())
	case *pg.Node_AlterDomainStmt:
		const setsDefault = "T" // DROP DEFAULT has the same subtype, and no expression
		if def := n.AlterDomainStmt.GetDef(); isCheckOrDefault(def) || def != nil && n.AlterDomainStmt.GetSubtype() == setsDefault {
			return pg.ObjectType_OBJECT_DOMAIN
		}
	case *pg.Node_AlterOpFamilyStmt:
		if !n.AlterOpFamilyStmt.GetIsDrop() {
			return pg.ObjectType_OBJECT_OPFAMILY
		}
	case *pg.Node_AlterFdwStmt:
		if len(n.AlterFdwStmt.GetFuncOptions()) > 0 {
			return pg.ObjectType_OBJECT_FDW
		}
	case *pg.Node_AlterPolicyStmt:
		return pg.ObjectType_OBJECT_POLICY
	case *pg.Node_AlterOperatorStmt:
		return pg.ObjectType_OBJECT_OPERATOR
	case *pg.Node_AlterTypeStmt: // sets a base type's functions
		return pg.ObjectType_OBJECT_TYPE
	case *pg.Node_AlterExtensionStmt: // UPDATE, which runs a script
		return pg.ObjectType_OBJECT_EXTENSION
	}
	return noCode
}

// ifCallable keeps the kinds for which a new name, schema or owner changes what a call runs, or with whose rights.
func ifCallable(kind pg.ObjectType) pg.ObjectType {
	callable := []pg.ObjectType{
		pg.ObjectType_OBJECT_FUNCTION, pg.ObjectType_OBJECT_PROCEDURE, pg.ObjectType_OBJECT_ROUTINE,
		pg.ObjectType_OBJECT_AGGREGATE, pg.ObjectType_OBJECT_OPERATOR,
	}
	if slices.Contains(callable, kind) {
		return kind
	}
	return noCode
}

func isCheckOrDefault(node *pg.Node) bool {
	kind := node.GetConstraint().GetContype()
	return kind == pg.ConstrType_CONSTR_CHECK || kind == pg.ConstrType_CONSTR_DEFAULT
}
