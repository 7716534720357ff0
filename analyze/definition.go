package analyze

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// definition is one statement of DDL in a body.
type definition struct {
	node *pg.Node
	// rewires says how it can change the meaning of a statement that uses one of the names in changes. Those are
	// nil where it could be any.
	rewires string
	changes []string
	// refers: it adds a foreign key. cascades: one with an action.
	refers, cascades bool
	// evaluates is set where it reads rows or computes something, and so depends on the names in used.
	evaluates, runsBody bool
	used                map[string]bool
}

func (a *analysis) ddlInBody(node *pg.Node, s *scope) {
	at := slices.IndexFunc(a.definitions, func(d *definition) bool { return d.node == node })
	if at < 0 {
		at, a.definitions = len(a.definitions), append(a.definitions, a.newDefinition(node))
	}
	d, outer := a.definitions[at], a.defining
	a.defining = at + 1
	code := a.collect(func() {
		a.usesTypes(node)
		a.schemaChange(node, s)
	})
	a.out.include(code)
	if d.runsBody = d.runsBody || a.inspect(code).Internal.Traits.Has(traits.RunsBody); d.runsBody && node.GetCreateTableAsStmt() == nil {
		a.rewires("gives a table a function to call")
	}
	a.noteNames(node)
	a.defining = outer
}

// rewires notes what the DDL at hand does, if it is in a body.
func (a *analysis) rewires(what string) {
	if a.defining > 0 {
		d := a.definitions[a.defining-1]
		d.rewires = cmp.Or(d.rewires, what)
	}
}

// context tells apart the places in which the same code has to be analysed anew.
func (a *analysis) context(path searchPath) string { return numbered(path.pathID()+"\x00", a.defining) }

func (a *analysis) newDefinition(node *pg.Node) *definition {
	d := &definition{node: node, changes: changedNames(node)}
	if !leavesWiring(node) {
		d.rewires = "defines code, or renames or attaches an object"
	}
	switch node.GetNode().(type) {
	case *pg.Node_CreateTrigStmt, *pg.Node_RuleStmt, *pg.Node_CreatePolicyStmt, *pg.Node_AlterPolicyStmt, *pg.Node_ViewStmt,
		*pg.Node_CreateFunctionStmt, *pg.Node_RenameStmt, *pg.Node_DropStmt, *pg.Node_CommentStmt, *pg.Node_GrantStmt:
	case *pg.Node_AlterTableStmt:
		d.evaluates = slices.ContainsFunc(node.GetAlterTableStmt().GetCmds(), func(command *pg.Node) bool {
			return !onlyCatalog[command.GetAlterTableCmd().GetSubtype().String()]
		})
	default:
		d.evaluates = true
	}
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.RangeVar:
			d.changes = a.withFamily(d.changes, n)
		case *pg.Constraint:
			d.refers = d.refers || n.GetPktable() != nil
			d.cascades = d.cascades || slices.ContainsFunc([]schema.Action(n.GetFkDelAction()+n.GetFkUpdAction()), changesRows)
			if n.GetContype() == pg.ConstrType_CONSTR_GENERATED {
				d.rewires = cmp.Or(d.rewires, "gives a table a generated column")
			}
		}
		return true
	})
	return d
}

// withFamily adds the name of a relation, and those of its heirs.
func (a *analysis) withFamily(names []string, r *pg.RangeVar) []string {
	if names == nil {
		return nil
	}
	names = append(names, r.GetRelname(), "_"+r.GetRelname())
	for _, namespace := range a.schemasOf(rangeName(r)) {
		if relation := a.schema.RelationNamed(namespace, r.GetRelname()); relation != nil {
			for _, member := range a.family(relation) {
				names = append(names, member.Name)
			}
		}
	}
	return names
}

// changedNames returns the names that DDL gives a new meaning, besides those of the relations in it. They are nil
// for a kind whose effects go further.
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
		return []string{lastName(n.CreateFunctionStmt.GetFuncname())}
	case *pg.Node_CreateDomainStmt:
		name := lastName(n.CreateDomainStmt.GetDomainname())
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

// onlyCatalog are forms of ALTER TABLE that compute nothing.
var onlyCatalog = words(`AT_ColumnDefault AT_DropNotNull AT_DropConstraint AT_DropColumn AT_ChangeOwner
	AT_EnableRowSecurity AT_DisableRowSecurity AT_ForceRowSecurity AT_NoForceRowSecurity`)

// keepsWiring are the forms of ALTER TABLE that change no more than a table's columns, keys and storage.
var keepsWiring = words(`AT_AddColumn AT_DropColumn AT_AlterColumnType AT_ColumnDefault AT_SetNotNull AT_DropNotNull AT_AddConstraint
	AT_DropConstraint AT_ValidateConstraint AT_SetStatistics AT_SetOptions AT_ResetOptions AT_SetStorage AT_SetCompression AT_ClusterOn
	AT_DropCluster AT_SetLogged AT_SetUnLogged AT_SetTableSpace AT_SetRelOptions AT_ResetRelOptions AT_ReplicaIdentity
	AT_AddIdentity AT_SetIdentity AT_DropIdentity AT_ChangeOwner`)

// leavesWiring reports whether DDL is of a kind that the analysis of a body does follow.
func leavesWiring(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateStmt:
		return len(n.CreateStmt.GetInhRelations()) == 0 && n.CreateStmt.GetOfTypename() == nil
	case *pg.Node_CreateTableAsStmt:
		return n.CreateTableAsStmt.GetObjtype() == pg.ObjectType_OBJECT_TABLE
	case *pg.Node_AlterTableStmt:
		return n.AlterTableStmt.GetObjtype() == pg.ObjectType_OBJECT_TABLE && !slices.ContainsFunc(n.AlterTableStmt.GetCmds(), func(command *pg.Node) bool {
			return !keepsWiring[command.GetAlterTableCmd().GetSubtype().String()]
		})
	case *pg.Node_RenameStmt:
		return n.RenameStmt.GetRenameType() == pg.ObjectType_OBJECT_TABCONSTRAINT
	case *pg.Node_IndexStmt, *pg.Node_CreateStatsStmt, *pg.Node_RefreshMatViewStmt, *pg.Node_DropStmt, *pg.Node_CommentStmt, *pg.Node_GrantStmt,
		*pg.Node_CreateSeqStmt, *pg.Node_AlterSeqStmt, *pg.Node_CreateEnumStmt, *pg.Node_AlterEnumStmt, *pg.Node_CreateSchemaStmt,
		*pg.Node_CreateRoleStmt, *pg.Node_AlterDefaultPrivilegesStmt, *pg.Node_CreateExtensionStmt:
		return true
	}
	return false
}

// noteName keeps a name that a statement with DDL in a body has used.
func (a *analysis) noteName(name string, schemas ...string) {
	if !a.mode.shifting && !a.mode.naming {
		return
	}
	for _, namespace := range schemas {
		put(&a.names, qualified{namespace, name}, true)
	}
	if a.defining == 0 {
		put(&a.used, name, true)
	} else {
		put(&a.definitions[a.defining-1].used, name, true)
	}
}

// noteNames takes every text in a statement of DDL for a name, in the path or in any schema that it mentions.
func (a *analysis) noteNames(node *pg.Node) {
	names := namesInTree(node)
	schemas := append(slices.Clone(a.unit.path.schemas), a.session.TempSchema)
	for name := range names {
		if a.schema.Namespace(name) != nil {
			schemas = append(schemas, name)
		}
	}
	for name := range names {
		for i := 0; i < len(schemas) && !a.exhausted(1); i++ {
			put(&a.names, qualified{schemas[i], name}, true)
		}
	}
}
