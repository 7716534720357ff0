package analyze

import (
	"maps"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/traits"
)

// DDL in a body can change what the body's other statements mean: which function a name calls, where a write
// goes, what it sets off. The analysis does not follow that. But however the pieces are wired, each has to be
// named somewhere, so the statement is safe if no object of any such name leads to protected data.

// rewires notes such DDL.
func (a *analysis) rewires(what string) {
	if a.unit.frame != nil {
		a.rewired = what
	}
}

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
	case *pg.Node_IndexStmt, *pg.Node_CreateStatsStmt, *pg.Node_RefreshMatViewStmt, *pg.Node_DropStmt, *pg.Node_CommentStmt, *pg.Node_GrantStmt,
		*pg.Node_CreateSeqStmt, *pg.Node_AlterSeqStmt, *pg.Node_CreateEnumStmt, *pg.Node_AlterEnumStmt, *pg.Node_CreateSchemaStmt,
		*pg.Node_CreateRoleStmt, *pg.Node_AlterDefaultPrivilegesStmt, *pg.Node_CreateExtensionStmt:
		return true
	}
	return false
}

// noteName keeps a name that a statement with DDL in a body has used.
func (a *analysis) noteName(name string, schemas ...string) {
	for i := 0; i < len(schemas) && (a.mode.shifting || a.mode.naming); i++ {
		key := qualified{schemas[i], name}
		put(&a.names, key, a.names[key] || a.defining == 0)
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
		if !a.exhausted(len(schemas)) {
			a.noteName(name, schemas...)
		}
	}
}

// rewiring makes the statement opaque unless all its pieces are harmless. One piece of DDL among queries on the
// system catalogs, as migrations guard it, has nothing to be wired to.
func (a *analysis) rewiring() {
	if a.addsForeignKey && a.truncatesCascade {
		a.rewired = "adds a foreign key"
	}
	if a.rewired == "" || !a.mode.shifting {
		return
	}
	own := a.inspect(a.root)
	usesOwn := func(name qualified) bool {
		return a.names[name] && (a.created[name.name] != nil || a.piecesNamed(name).exist())
	}
	if a.definitions == 1 && own.Touches == nil && !slices.ContainsFunc(slices.Collect(maps.Keys(a.names)), usesOwn) {
		return
	}
	probe, found := a.probe(func(probe *analysis) {
		probe.mode.naming, probe.names, probe.truncatesCascade = true, maps.Clone(a.names), a.truncatesCascade
		for done := map[qualified]bool{}; len(done) < len(probe.names) && !probe.exhausted(0); {
			for _, name := range slices.Collect(maps.Keys(probe.names)) {
				if !done[name] {
					done[name] = true
					probe.usesAll(probe.piecesNamed(name))
				}
			}
		}
	})
	switch {
	case own.Touches != nil || !found.harmless():
		a.root.noteOpaque("its code " + a.rewired + ", and also uses something that leads to protected data; run the two as separate statements")
	case a.leftSessionPath || probe.leftSessionPath:
		a.root.noteOpaque("its code " + a.rewired + ", and also uses a function with a search_path of its own; run the two as separate statements")
	}
	a.root.unclassified = append(a.root.unclassified, found.Unclassified...)
	a.traits |= found.Internal.Traits & (traits.LateBound | traits.Defers | traits.OpensCursors | traits.LeavesCode | traits.MayChangeSettings)
}

// pieces are the users' objects of one name.
type pieces struct {
	relation  *schema.Relation
	typ       *schema.Type
	functions []*schema.Function
	operators []*schema.Operator
}

func (p pieces) exist() bool {
	return p.relation != nil || p.typ != nil || p.functions != nil || p.operators != nil
}

func (a *analysis) piecesNamed(name qualified) (found pieces) {
	if relation := a.schema.RelationNamed(name.schema, name.name); relation != nil && !builtin(relation.OID) {
		found.relation = relation
	}
	if t := a.schema.TypeNamed(name.schema, name.name); t != nil && !builtin(t.OID) {
		found.typ = t
	}
	for _, function := range a.schema.FunctionsNamed(name.schema, name.name) {
		if !builtin(function.OID) && !allowedCompiled(function) {
			found.functions = append(found.functions, function)
		}
	}
	for _, operator := range a.schema.OperatorsNamed(name.schema, name.name) {
		if !builtin(operator.OID) && operator.Extension == "" {
			found.operators = append(found.operators, operator)
		}
	}
	return found
}

// usesAll counts whatever could be done with some objects.
func (a *analysis) usesAll(p pieces) {
	if p.relation != nil && p.relation.Kind != schema.Index && p.relation.Kind != schema.Toast {
		a.usesRelation(p.relation)
	}
	if p.typ != nil {
		a.fillsRow(a.tableOf(p.typ.OID))
		for _, cast := range a.schema.Casts(p.typ.OID) {
			a.invokeOID(cast.Function, nil)
		}
	}
	for _, function := range p.functions {
		a.callsAnyhow(function)
	}
	for _, operator := range p.operators {
		a.invokeOID(operator.Function, nil)
		for _, oid := range operator.Related {
			a.invokeRelated(oid, nil)
		}
	}
}

func (a *analysis) usesRelation(relation *schema.Relation) {
	a.readAll(a.scanColumns(relation))
	a.attachedCode(relation)
	related := slices.Concat(relation.Parents, a.schema.Children(relation.OID))
	for _, key := range a.schema.Referrers(relation.OID) {
		if a.truncatesCascade || changesRows(key.OnDelete) || changesRows(key.OnUpdate) {
			related = append(related, key.Table)
		}
	}
	for _, oid := range related {
		if other := a.schema.Relation(oid); other != nil {
			a.noteName(other.Name, other.Namespace)
		}
	}
}

func changesRows(action schema.Action) bool {
	return action == schema.Cascade || action == schema.SetNull || action == schema.SetDefault
}

// callsAnyhow analyses a function without knowing its caller, arguments or trigger.
func (a *analysis) callsAnyhow(function *schema.Function) {
	if function.Defaults != "" {
		a.withDefaults(function, nil)
	}
	if _, declared := a.catalog.Declared(function.OID); function.Returns == schema.TriggerType && function.Language == "plpgsql" && !declared {
		a.out.include(a.aside(describe(function), func() { a.bodyAlone(function) }))
	} else {
		a.invokeWith(function, nil)
	}
}
