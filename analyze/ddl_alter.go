package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// plainAlterations are the forms of ALTER TABLE that neither read rows nor run code.
var plainAlterations = words(`AT_DropNotNull AT_SetStatistics AT_SetOptions AT_ResetOptions AT_SetStorage AT_SetCompression
	AT_DropColumn AT_AlterConstraint AT_DropConstraint AT_ChangeOwner AT_ClusterOn AT_DropCluster AT_SetLogged AT_SetUnLogged
	AT_DropOids AT_SetAccessMethod AT_SetTableSpace AT_SetRelOptions AT_ResetRelOptions AT_ReplaceRelOptions AT_DisableTrig
	AT_DisableTrigAll AT_DisableTrigUser AT_DisableRule AT_AddOf AT_DropOf AT_ReplicaIdentity AT_DisableRowSecurity
	AT_ForceRowSecurity AT_NoForceRowSecurity AT_DetachPartitionFinalize AT_AddIdentity AT_SetIdentity
	AT_DropIdentity`)

// enablingAlterations put code back into force that the catalog leaves out while it is off.
var enablingAlterations = words(`AT_EnableTrig AT_EnableAlwaysTrig AT_EnableReplicaTrig AT_EnableTrigAll AT_EnableTrigUser
	AT_EnableRule AT_EnableAlwaysRule AT_EnableReplicaRule`)

func (a *analysis) alterTable(n *pg.AlterTableStmt) {
	cascades := func(node *pg.Node) bool { return node.GetAlterTableCmd().GetBehavior() == pg.DropBehavior_DROP_CASCADE }
	if n.GetObjtype() == pg.ObjectType_OBJECT_TYPE && slices.ContainsFunc(n.GetCmds(), cascades) { // to the tables of that type
		a.maintains()
	}
	a.overRows(n.GetRelation(), "ALTER TABLE", func(relation *schema.Relation, s *scope) {
		// A later subcommand may name a column that an earlier one adds.
		row := s.entries[0].item
		for _, node := range n.GetCmds() {
			if definition := node.GetAlterTableCmd().GetDef().GetColumnDef(); node.GetAlterTableCmd().GetSubtype() == pg.AlterTableType_AT_AddColumn {
				row.columns = append(slices.Clip(row.columns), a.addedTo(relation, definition.GetColname()))
			}
		}
		added := map[string]bool{} // the constraints, which count where they are added
		for _, node := range n.GetCmds() {
			switch command := node.GetAlterTableCmd(); command.GetSubtype() {
			case pg.AlterTableType_AT_AddColumn, pg.AlterTableType_AT_DropColumn:
				a.reshapes(relation, true)
			case pg.AlterTableType_AT_AlterColumnType:
				a.reshapes(relation, false)
			case pg.AlterTableType_AT_AddConstraint:
				added[command.GetDef().GetConstraint().GetConname()] = true
			case pg.AlterTableType_AT_ValidateConstraint:
				if added[command.GetName()] {
					continue
				}
			default:
			}
			a.alteration(node.GetAlterTableCmd(), relation, s)
		}
	})
}

// addedTo returns a new column, which takes over that of its name in each heir.
func (a *analysis) addedTo(relation *schema.Relation, name string) *column {
	added := newColumn(name, value{})
	added.load = func() {
		added.needs = a.collect(func() {
			for _, heir := range a.family(relation)[1:] {
				added.flow = merge(added.flow, a.readNamed(heir, []string{name}))
			}
		})
	}
	return added
}

func (a *analysis) alteration(n *pg.AlterTableCmd, relation *schema.Relation, s *scope) {
	name := n.GetName()
	switch kind := n.GetSubtype(); kind {
	case pg.AlterTableType_AT_AddColumn:
		a.addColumn(n.GetDef().GetColumnDef(), relation, s)
	case pg.AlterTableType_AT_ColumnDefault:
		a.define(!relation.Temporary || a.unit.frame != nil, func() { a.operands(nil, n.GetDef()) })
	case pg.AlterTableType_AT_SetNotNull:
		a.readNamed(relation, []string{name})
	case pg.AlterTableType_AT_AlterColumnType:
		if relation.Kind == schema.CompositeType && n.GetBehavior() == pg.DropBehavior_DROP_CASCADE {
			a.opaque("it converts a column of every table of that type")
		}
		a.alterType(name, n.GetDef().GetColumnDef(), relation, s)
	case pg.AlterTableType_AT_SetExpression:
		a.redefines(nameOf(relation))
		a.operands(s, n.GetDef())
	case pg.AlterTableType_AT_DropExpression: // the values stay, with nothing to show where they came from
		if !deidentified(a.catalog.Labels(relation.OID, name)) {
			a.storeIn(a.family(relation), assignment{value: value{flow: a.readNamed(relation, []string{name})}, column: name})
		}
	case pg.AlterTableType_AT_AddConstraint:
		a.addConstraint(n.GetDef().GetConstraint(), relation, s)
	case pg.AlterTableType_AT_ValidateConstraint:
		a.validate(name, relation, s)
	case pg.AlterTableType_AT_AddInherit:
		a.overRows(n.GetDef().GetRangeVar(), "INHERIT", func(parent *schema.Relation, _ *scope) { a.adopt(parent, relation) })
	case pg.AlterTableType_AT_EnableRowSecurity:
		for _, e := range relation.Expressions {
			if e.Kind == schema.Policy && a.unit.frame != nil { // the rest of the body was analysed without it
				a.policy(relation, e)
			}
		}
	case pg.AlterTableType_AT_DropInherit:
		a.detach(relation, a.existing(n.GetDef().GetRangeVar()))
	case pg.AlterTableType_AT_DetachPartition:
		a.detach(a.existing(n.GetDef().GetPartitionCmd().GetName()), relation)
	case pg.AlterTableType_AT_AttachPartition:
		a.attach(n.GetDef().GetPartitionCmd(), relation, s)
	default:
		if enablingAlterations[kind.String()] && a.unit.frame != nil {
			a.opaque("it enables a trigger or rule that the rest of the body may fire")
		} else if !plainAlterations[kind.String()] && !enablingAlterations[kind.String()] {
			a.opaque("the analyser does not know this form of ALTER TABLE")
		}
	}
}

func (a *analysis) addColumn(n *pg.ColumnDef, relation *schema.Relation, s *scope) {
	tolerant := a.unit.tolerant
	a.unit.tolerant = true // serial and its kin are no types
	target := a.typeName(n.GetTypeName())
	a.unit.tolerant = tolerant
	a.coerce(target)
	var carried, generated *flow
	if t := a.schema.Type(target); t != nil && t.Default != "" {
		carried = a.storedExpr(t.Default, "domain "+t.Name, nil).flow
	}
	for _, node := range n.GetConstraints() {
		constraint := node.GetConstraint()
		v := a.constraintExpressions(constraint, s)
		a.foreignKeyTarget(constraint)
		switch constraint.GetContype() {
		case pg.ConstrType_CONSTR_DEFAULT:
			carried = merge(carried, a.cast(v, target, false).flow)
		case pg.ConstrType_CONSTR_GENERATED:
			a.cast(v, target, false)
			a.redefines(nameOf(relation))
			if a.unit.frame != nil { // the rest of the body would take it for a plain column
				generated = v.flow
			}
		default:
		}
	}
	a.sink(carried, "the catalog, where a new column's first default stays for all to see")
	a.storeIn(a.family(relation), assignment{value: value{flow: merge(carried, generated)}, column: n.GetColname()})
}

func (a *analysis) alterType(name string, n *pg.ColumnDef, relation *schema.Relation, s *scope) {
	target := a.typeName(n.GetTypeName())
	v := value{flow: a.readNamed(relation, []string{name})}
	if n.GetRawDefault() != nil {
		v = a.expr(n.GetRawDefault(), s)
	}
	if definition := relation.Column(name); definition != nil {
		a.meet(definition.Type)
		if definition.Generated && n.GetRawDefault() == nil {
			v.flow = nil
		}
	}
	carried := a.cast(v, target, false).flow
	for _, member := range a.family(relation) {
		a.moveTo(nameOf(member), name, a.labelsOf(member, name), carried)
	}
	// The server checks the column's constraints again, and builds its indexes anew.
	for _, member := range a.family(relation) {
		a.expressions(change{relation: member, event: schema.OnUpdate, sets: []assignment{{column: name}}}, false, func(string) bool { return true })
		a.written = append(a.written, member)
	}
}

func (a *analysis) addConstraint(n *pg.Constraint, relation *schema.Relation, s *scope) {
	a.constraintExpressions(n, s)
	a.foreignKeyTarget(n)
	names := texts(slices.Concat(n.GetKeys(), n.GetIncluding(), n.GetFkAttrs()))
	for _, key := range relation.Keys {
		if key.Name == n.GetIndexname() && n.GetContype() == pg.ConstrType_CONSTR_PRIMARY { // it looks for nulls
			names = append(names, key.Columns...)
		}
	}
	a.readNamed(relation, names)
}

func (a *analysis) validate(name string, relation *schema.Relation, s *scope) {
	found := false
	for _, e := range relation.Expressions {
		if e.Kind == schema.Check && e.Name == name {
			a.storedExpr(e.SQL, "constraint "+name, s)
			found = true
		}
	}
	for _, key := range relation.ForeignKeys {
		if target := a.schema.Relation(key.Target); key.Name == name && target != nil {
			a.readNamed(relation, key.Columns)
			a.readNamed(target, key.TargetColumns)
			found = true
		}
	}
	if !found { // one that a body has added, or a NOT NULL constraint
		a.readAll(s.entries[0].columns)
	}
}

func (a *analysis) attach(n *pg.PartitionCmd, parent *schema.Relation, s *scope) {
	if parent.Kind == schema.Index {
		return
	}
	a.partitionKey(parent, s)
	a.partitionBound(n.GetBound())
	a.overRows(n.GetName(), "ATTACH PARTITION", func(child *schema.Relation, own *scope) {
		for above := parent; above != nil; above = a.schema.PartitionParent(above) {
			a.partitionKey(above, tableScope(above, own.entries[0].columns))
		}
		a.adopt(parent, child)
		for _, key := range parent.Keys {
			a.readNamed(child, key.Columns)
		}
		for _, key := range parent.ForeignKeys {
			a.readNamed(child, key.Columns)
		}
		for _, e := range parent.Expressions {
			if e.Kind == schema.IndexExpression {
				a.storedExpr(e.SQL, "index "+e.Name, tableScope(parent, own.entries[0].columns))
			}
		}
	})
}

// adopt counts the child's columns that a statement on the parent could not reach before.
func (a *analysis) adopt(parent, child *schema.Relation) {
	if a.unit.frame != nil && a.hasGenerated(child) && !a.hasGenerated(parent) {
		a.readAll(a.columnsOf(child))
	}
	for _, definition := range child.Columns {
		have := a.catalog.Labels(parent.OID, definition.Name)
		gains := slices.ContainsFunc(a.catalog.Labels(child.OID, definition.Name), func(gained catalog.Label) bool {
			return !slices.ContainsFunc(have, func(l catalog.Label) bool { return l.Class == gained.Class })
		})
		if parent.Column(definition.Name) != nil && (gains || definition.Generated && !parent.Column(definition.Name).Generated) {
			a.readNamed(child, []string{definition.Name})
		}
	}
	if a.unit.frame != nil && a.catalog.Classified(parent.OID) != a.catalog.Classified(child.OID) {
		a.opaque("it changes which entries apply to a table that the rest of the body may read")
	}
}
