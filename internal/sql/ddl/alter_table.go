package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// plainAlterations are the forms of ALTER TABLE that neither read rows nor run code.
var plainAlterations = syntax.Words(`AT_DropNotNull AT_SetStatistics AT_SetOptions AT_ResetOptions AT_SetStorage AT_SetCompression
	AT_DropColumn AT_AlterConstraint AT_DropConstraint AT_ChangeOwner AT_ClusterOn AT_DropCluster AT_SetLogged AT_SetUnLogged
	AT_DropOids AT_SetAccessMethod AT_SetTableSpace AT_SetRelOptions AT_ResetRelOptions AT_ReplaceRelOptions AT_DisableTrig
	AT_DisableTrigAll AT_DisableTrigUser AT_DisableRule AT_AddOf AT_DropOf AT_ReplicaIdentity AT_DisableRowSecurity
	AT_ForceRowSecurity AT_NoForceRowSecurity AT_DetachPartitionFinalize AT_AddIdentity AT_SetIdentity AT_DropIdentity`)

// enablingAlterations put code back into force that the catalog leaves out while it is off.
var enablingAlterations = syntax.Words(`AT_EnableTrig AT_EnableAlwaysTrig AT_EnableReplicaTrig AT_EnableTrigAll AT_EnableTrigUser
	AT_EnableRule AT_EnableAlwaysRule AT_EnableReplicaRule`)

// alteration analyses the subcommands of ALTER TABLE on one relation.
type alteration struct {
	u        utility
	relation *schema.Relation
	row      *bind.RangeEntry
}

func alterTable(u utility, n *pg.AlterTableStmt) {
	cascades := func(node *pg.Node) bool { return node.GetAlterTableCmd().GetBehavior() == pg.DropBehavior_DROP_CASCADE }
	if n.GetObjtype() == pg.ObjectType_OBJECT_TYPE && slices.ContainsFunc(n.GetCmds(), cascades) { // to the tables of that type
		maintenance{u}.rebuild()
	}
	u.overRows(n.GetRelation(), "ALTER TABLE", func(u utility, relation *schema.Relation, row *bind.RangeEntry) {
		a := alteration{u, relation, row}
		a.u.w = u.w.WithRows(a.readAdded)
		for _, node := range n.GetCmds() { // a later subcommand may name a column that an earlier one adds
			if command := node.GetAlterTableCmd(); command.GetSubtype() == pg.AlterTableType_AT_AddColumn {
				row.Columns = append(slices.Clip(row.Columns), (&bind.Row{}).Column(command.GetDef().GetColumnDef().GetColname(), 0))
			}
		}
		added := map[string]bool{} // the constraints, which count where they are added
		for _, node := range n.GetCmds() {
			command := node.GetAlterTableCmd()
			switch command.GetSubtype() {
			case pg.AlterTableType_AT_AddColumn, pg.AlterTableType_AT_DropColumn:
				u.reshape(relation, true)
			case pg.AlterTableType_AT_AlterColumnType:
				u.reshape(relation, false)
			case pg.AlterTableType_AT_AddConstraint:
				added[command.GetDef().GetConstraint().GetConname()] = true
			default:
			}
			if command.GetSubtype() != pg.AlterTableType_AT_ValidateConstraint || !added[command.GetName()] {
				a.subcommand(command)
			}
		}
	})
}

// readAdded reads a new column, which takes over that of its name in each child table.
func (a alteration) readAdded(c effects.Context, _ *bind.Row, name string) (r effects.Result) {
	for _, child := range a.u.env.Schema.InheritanceTree(a.relation)[1:] {
		r.Flow = effects.Merge(r.Flow, r.Add(c.ReadColumns(child, name)))
	}
	return r
}

func (a alteration) subcommand(n *pg.AlterTableCmd) {
	u, relation, name := a.u, a.relation, n.GetName()
	switch kind := n.GetSubtype(); kind {
	case pg.AlterTableType_AT_AddColumn:
		a.addColumn(n.GetDef().GetColumnDef())
	case pg.AlterTableType_AT_ColumnDefault:
		u.define(!relation.Temporary || u.inBody(), func(u utility) { u.operands(nil, n.GetDef()) })
	case pg.AlterTableType_AT_SetNotNull:
		u.read(relation, name)
	case pg.AlterTableType_AT_AlterColumnType:
		if relation.Kind == schema.CompositeType && n.GetBehavior() == pg.DropBehavior_DROP_CASCADE {
			u.markOpaque("it converts a column of every table of that type")
		}
		a.alterType(name, n.GetDef().GetColumnDef())
	case pg.AlterTableType_AT_SetExpression:
		dependents{u}.redefine(bind.NameOf(relation))
		u.operands(bind.RowScope(a.row), n.GetDef())
	case pg.AlterTableType_AT_DropExpression: // the values stay, with nothing to show where they came from
		if !effects.IsDeidentified(u.env.Catalog.Labels(relation.OID, name)) {
			u.r.Add(u.w.C.StoreIn(relation, name, u.read(relation, name)))
		}
	case pg.AlterTableType_AT_AddConstraint:
		a.addConstraint(n.GetDef().GetConstraint())
	case pg.AlterTableType_AT_ValidateConstraint:
		a.validate(name)
	case pg.AlterTableType_AT_AddInherit:
		u.overRows(n.GetDef().GetRangeVar(), "INHERIT", func(u utility, parent *schema.Relation, _ *bind.RangeEntry) { adopt(u, parent, relation) })
	case pg.AlterTableType_AT_EnableRowSecurity:
		for _, e := range relation.Expressions {
			if e.Kind == schema.Policy && u.inBody() { // the rest of the body was analysed without it
				u.r.Add(u.w.C.Policy(relation, e))
			}
		}
	case pg.AlterTableType_AT_DropInherit:
		uncommitted{u}.detach(relation, u.b.Names.Existing(n.GetDef().GetRangeVar()))
	case pg.AlterTableType_AT_DetachPartition:
		uncommitted{u}.detach(u.b.Names.Existing(n.GetDef().GetPartitionCmd().GetName()), relation)
	case pg.AlterTableType_AT_AttachPartition:
		a.attach(n.GetDef().GetPartitionCmd())
	default:
		if enablingAlterations[kind.String()] && u.inBody() {
			u.markOpaque("it enables a trigger or rule that the rest of the body may fire")
		} else if !plainAlterations[kind.String()] && !enablingAlterations[kind.String()] {
			u.markOpaque("the analyser does not know this form of ALTER TABLE")
		}
	}
}

func (a alteration) addColumn(n *pg.ColumnDef) {
	u, c := a.u, a.u.w.C
	var target schema.OID
	b := u.b.With(func(text *bind.Text) { text.Tolerant = true }) // serial and bigserial are no types
	u.r.Add(c.Evaluate(b, func(w effects.Walker) effects.Result {
		named := b.TypeName(n.GetTypeName())
		target = named.Type
		return w.Expr(named)
	}))
	var carried, generated *effects.Flow
	if t := u.env.Schema.Type(target); t != nil && t.Default != "" {
		carried = u.r.Add(c.StoredExpr(t.Default, "domain "+t.Name, nil, nil))
	}
	for _, node := range n.GetConstraints() {
		constraint := node.GetConstraint()
		value := u.constraint(constraint, bind.RowScope(a.row))
		u.foreignKeyTarget(constraint)
		switch constraint.GetContype() {
		case pg.ConstrType_CONSTR_DEFAULT:
			carried = effects.Merge(carried, u.evaluate(u.b.Cast(value, target)))
		case pg.ConstrType_CONSTR_GENERATED:
			u.evaluate(u.b.Cast(value, target))
			if (dependents{u}).redefine(bind.NameOf(a.relation)); u.inBody() { // the rest of the body would take it for a plain column
				generated = u.evaluate(value)
			}
		default:
		}
	}
	u.r.Sink(carried, "the catalog, where a new column's first default stays for all to see")
	u.r.Add(c.StoreIn(a.relation, n.GetColname(), effects.Merge(carried, generated)))
}

func (a alteration) alterType(name string, n *pg.ColumnDef) {
	u, c, named := a.u, a.u.w.C, a.u.b.TypeName(n.GetTypeName())
	u.evaluate(named)
	carried := u.read(a.relation, name)
	if definition := a.relation.Column(name); definition != nil {
		if u.r.Add(c.UseType(bind.TypeUse{Type: definition.Type})); definition.Generated {
			carried = nil
		}
	}
	using, labels := n.GetRawDefault(), c.LabelsOf(a.relation, name)
	if using == nil && bind.HasPaths(u.env.Catalog, labels) { // only an expression can show that each key stays in place
		using = pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(name)}, -1)
	}
	if using != nil {
		converted := u.b.Cast(u.b.Expr(using, bind.RowScope(a.row)), named.Type)
		if carried = u.evaluate(converted); converted.Edit != nil {
			carried = u.w.Moved(converted, labels)
		}
	} else {
		carried = u.r.Add(c.Cast(carried, named.Type))
	}
	for _, member := range u.env.Schema.InheritanceTree(a.relation) {
		c.Move(u.r, carried, catalog.ColumnName{Table: bind.NameOf(member), Column: name}, c.LabelsOf(member, name))
		u.r.Add(c.Recheck(member, name))
	}
}

func (a alteration) addConstraint(n *pg.Constraint) {
	a.u.constraint(n, bind.RowScope(a.row))
	a.u.foreignKeyTarget(n)
	names := syntax.Strings(slices.Concat(n.GetKeys(), n.GetIncluding(), n.GetFkAttrs()))
	for _, key := range a.relation.Keys {
		if key.Name == n.GetIndexname() && n.GetContype() == pg.ConstrType_CONSTR_PRIMARY { // it looks for nulls
			names = append(names, key.Columns...)
		}
	}
	a.u.read(a.relation, names...)
}

func (a alteration) validate(name string) {
	u, found := a.u, false
	for _, e := range a.relation.Expressions {
		if e.Kind == schema.Check && e.Name == name {
			u.storedExpr(e.SQL, "constraint "+name, a.row)
			found = true
		}
	}
	for _, key := range a.relation.ForeignKeys {
		if target := u.env.Schema.Relation(key.Target); key.Name == name && target != nil {
			u.read(a.relation, key.Columns...)
			u.read(target, key.TargetColumns...)
			found = true
		}
	}
	if !found { // one that a body has added, or a NOT NULL constraint
		u.evaluate(bind.ReadAll(a.row.Columns))
	}
}

func (a alteration) attach(n *pg.PartitionCmd) {
	u, parent := a.u, a.relation
	if parent.Kind == schema.Index {
		return
	}
	u.expressions(parent, schema.PartitionKey, a.row)
	u.partitionBound(n.GetBound())
	u.overRows(n.GetName(), "ATTACH PARTITION", func(u utility, child *schema.Relation, own *bind.RangeEntry) {
		as := func(relation *schema.Relation) *bind.RangeEntry {
			return &bind.RangeEntry{Name: relation.Name, Relation: relation, Columns: own.Columns}
		}
		for above := parent; above != nil; above = u.env.Schema.PartitionParent(above) {
			u.expressions(above, schema.PartitionKey, as(above))
		}
		adopt(u, parent, child)
		for _, key := range parent.Keys {
			u.read(child, key.Columns...)
		}
		for _, key := range parent.ForeignKeys {
			u.read(child, key.Columns...)
		}
		u.expressions(parent, schema.IndexExpression, as(parent))
	})
}

// adopt counts the child's columns that a statement on the parent could not reach before.
func adopt(u utility, parent, child *schema.Relation) {
	snapshot := u.env.Catalog
	if u.inBody() && hasGenerated(child) && !hasGenerated(parent) {
		u.r.Add(u.w.C.ReadAll(child))
	}
	for _, definition := range child.Columns {
		have := snapshot.Labels(parent.OID, definition.Name)
		gains := slices.ContainsFunc(snapshot.Labels(child.OID, definition.Name), func(gained catalog.Label) bool { return !hasClass(have, gained.Class) })
		if own := parent.Column(definition.Name); own != nil && (gains || definition.Generated && !own.Generated) {
			u.read(child, definition.Name)
		}
	}
	if u.inBody() && snapshot.Classified(parent.OID) != snapshot.Classified(child.OID) {
		u.markOpaque("it changes which entries apply to a table that the rest of the body may read")
	}
}

func hasClass(labels []catalog.Label, class catalog.Class) bool {
	return slices.ContainsFunc(labels, func(l catalog.Label) bool { return l.Class == class })
}

func hasGenerated(relation *schema.Relation) bool {
	return slices.ContainsFunc(relation.Columns, func(c schema.Column) bool { return c.Generated })
}
