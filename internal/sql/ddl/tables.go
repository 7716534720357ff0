package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/clientcode"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// tables analyses the statements that create or alter relations.
type tables struct{ u utility }

// statement reports whether a statement is one of those.
func (t tables) statement(node *pg.Node) bool {
	u := t.u
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateStmt:
		t.createTable(n.CreateStmt)
	case *pg.Node_CreateTableAsStmt:
		if n.CreateTableAsStmt.GetObjtype() == pg.ObjectType_OBJECT_MATVIEW {
			t.createMaterializedView(n.CreateTableAsStmt)
		} else {
			t.createAs(n.CreateTableAsStmt.GetInto(), n.CreateTableAsStmt.GetQuery())
		}
	case *pg.Node_RefreshMatViewStmt:
		t.refresh(n.RefreshMatViewStmt)
	case *pg.Node_ViewStmt:
		name := t.newName(n.ViewStmt.GetView())
		dependents{u}.redefine(name)
		u.define(u.isInUse(name, relationExists), func(u utility) { u.readQuery(u.b.Query(n.ViewStmt.GetQuery(), nil, false)) })
	case *pg.Node_AlterTableStmt:
		alterTable(u, n.AlterTableStmt)
	case *pg.Node_IndexStmt:
		u.overRows(n.IndexStmt.GetRelation(), "CREATE INDEX", func(u utility, _ *schema.Relation, row *bind.RangeEntry) {
			for _, element := range slices.Concat(n.IndexStmt.GetIndexParams(), n.IndexStmt.GetIndexIncludingParams()) {
				u.evaluate(u.b.IndexElement(element.GetIndexElem(), bind.RowScope(row)))
			}
			u.operands(bind.RowScope(row), n.IndexStmt.GetWhereClause())
		})
	case *pg.Node_CreateStatsStmt:
		for _, from := range n.CreateStatsStmt.GetRelations() {
			u.overRows(from.GetRangeVar(), "CREATE STATISTICS", func(u utility, _ *schema.Relation, row *bind.RangeEntry) {
				for _, element := range n.CreateStatsStmt.GetExprs() {
					u.operands(bind.RowScope(row), element.GetStatsElem().GetExpr())
				}
			})
		}
	case *pg.Node_RenameStmt:
		renames{u}.rename(n.RenameStmt)
	case *pg.Node_AlterObjectSchemaStmt:
		renames{u}.setSchema(n.AlterObjectSchemaStmt)
	default:
		return false
	}
	return true
}

func (t tables) newName(r *pg.RangeVar) catalog.Name {
	if r.GetRelpersistence() == "t" {
		t.u.hooks.Guard.NameTemporary(r.GetRelname())
		return catalog.Name{Schema: bind.TempAlias, Name: r.GetRelname()}
	}
	return catalog.Name{Schema: t.u.b.Names.CreationSchema(syntax.RelationName(r)), Name: r.GetRelname()}
}

// newColumn is a column of a new table with what it is filled from. The name "" stands for any number of unknown ones.
type newColumn struct {
	name    string
	typ     schema.OID
	carried *effects.Flow
}

func (t tables) createTable(n *pg.CreateStmt) {
	u, name := t.u, t.newName(n.GetRelation())
	var columns []newColumn
	var partitionOf []*schema.Relation
	for _, parent := range n.GetInhRelations() {
		u.overRows(parent.GetRangeVar(), "adding a partition", func(u utility, relation *schema.Relation, row *bind.RangeEntry) {
			u.expressions(relation, schema.PartitionKey, row)
			u.r.Add(u.definition.Inherit(u.w.C, relation))
			switch {
			case n.GetPartbound() == nil:
			case relation.OID != 0:
				partitionOf = []*schema.Relation{relation}
			case row.Created != nil:
				partitionOf = row.Created.PartitionOf
			}
			for _, c := range relation.Columns {
				columns = append(columns, newColumn{name: c.Name, typ: c.Type})
			}
			if relation.OID == 0 {
				columns = append(columns, newColumn{})
			}
			// Its constraints and defaults will apply to rows that are written through the parent.
			tables{u}.newConstraints(n, name, u.tableEntry(relation).Columns, true)
		})
	}
	for _, element := range n.GetTableElts() {
		if definition := element.GetColumnDef(); definition != nil {
			columns = append(columns, newColumn{name: definition.GetColname()})
		} else if like := element.GetTableLikeClause(); like != nil {
			if model := u.b.Names.Existing(like.GetRelation()); model != nil {
				u.r.Add(u.w.C.Load(model, false))
				u.r.Add(u.definition.Inherit(u.w.C, model))
			}
			columns = append(columns, newColumn{})
		}
	}
	if n.GetOfTypename() != nil {
		columns = append(columns, newColumn{})
	}
	empty := make([]*bind.Column, len(columns))
	for i, c := range columns {
		empty[i] = bind.EmptyColumn(c.name, c.typ)
	}
	t.newConstraints(n, name, empty, u.isInUse(name, relationExists))
	t.noteCreated(name, columns, partitionOf...)
}

// newConstraints analyses the expressions in CREATE TABLE, none of which has a row to run on yet.
func (t tables) newConstraints(n *pg.CreateStmt, name catalog.Name, columns []*bind.Column, inUse bool) {
	u := t.u
	s := bind.RowScope(&bind.RangeEntry{Name: name.Name, Columns: append(slices.Clip(columns), bind.EmptyColumn("", 0))})
	for _, element := range n.GetTableElts() {
		for _, node := range append(slices.Clip(element.GetColumnDef().GetConstraints()), element) {
			if constraint := node.GetConstraint(); constraint != nil {
				u.r.Add(u.w.C.Fold(u.define(inUse, func(u utility) { u.constraint(constraint, s) }), "a new constraint"))
				u.foreignKeyTarget(constraint)
			}
		}
	}
	key := u.define(inUse, func(u utility) {
		for _, element := range n.GetPartspec().GetPartParams() {
			u.operands(s, element.GetPartitionElem().GetExpr())
		}
	})
	u.r.Add(u.w.C.Fold(key, "the new partition key"))
	u.partitionBound(n.GetPartbound())
}

// constraint counts a constraint's expressions, and returns its check, default or generation expression.
func (u utility) constraint(n *pg.Constraint, s *bind.Scope) *bind.Expr {
	for _, exclusion := range n.GetExclusions() {
		u.evaluate(u.b.IndexElement(exclusion.GetList().GetItems()[0].GetIndexElem(), s))
	}
	e := u.b.Operands(s, n.GetRawExpr(), n.GetWhereClause())
	u.evaluate(e)
	return e
}

// foreignKeyTarget counts the columns that a new foreign key refers to: its checks tell which values they hold.
func (u utility) foreignKeyTarget(n *pg.Constraint) {
	if n.GetPktable() == nil {
		return
	}
	u.overRows(n.GetPktable(), "a new foreign key", func(u utility, target *schema.Relation, _ *bind.RangeEntry) {
		names := syntax.Strings(n.GetPkAttrs())
		for _, key := range target.Keys {
			if len(n.GetPkAttrs()) == 0 && key.Primary {
				names = key.Columns
			}
		}
		u.read(target, names...)
	})
}

// partitionBound analyses bounds, which are computed at once and kept in the catalog for all to see.
func (u utility) partitionBound(n *pg.PartitionBoundSpec) {
	for _, node := range slices.Concat(n.GetListdatums(), n.GetLowerdatums(), n.GetUpperdatums()) {
		if name := syntax.BareName(node); name != "minvalue" && name != "maxvalue" {
			u.r.Sink(u.evaluate(u.b.Expr(node, nil)), "a partition's bound")
		}
	}
}

// createAs analyses CREATE TABLE AS and SELECT INTO.
func (t tables) createAs(into *pg.IntoClause, query *pg.Node) {
	u, name := t.u, t.newName(into.GetRel())
	var columns []newColumn
	fill := func(u utility, q *bind.Query) {
		for _, output := range u.b.WithAliases(u.readQuery(q), into.GetColNames()) {
			c := newColumn{typ: output.Type}
			if !output.Wildcard {
				c.name = output.Name
			}
			if !into.GetSkipData() {
				c.carried = u.r.Add(u.w.Read(output))
			}
			columns = append(columns, c)
		}
	}
	if u.bound.Query != nil {
		fill(u, u.bound.Query)
	} else {
		u.checking(true).define(false, func(u utility) { fill(u, u.b.Query(query, u.bound.Scope, true)) })
	}
	for _, c := range columns {
		u.r.Add(u.definition.Inherit(u.w.C, clientcode.TableOf(u.env.Schema, c.typ)))
		to := catalog.ColumnName{Table: name, Column: c.name}
		u.w.C.Move(u.r, c.carried, to, u.env.Catalog.Planned(to))
	}
	t.noteCreated(name, columns)
}

// noteCreated makes a table known to the rest of a body.
func (t tables) noteCreated(name catalog.Name, columns []newColumn, partitionOf ...*schema.Relation) {
	u := t.u
	if !u.inBody() {
		return
	}
	if existing := u.b.Names.FindRelation(syntax.Name{Name: name.Name}); existing != nil && bind.NameOf(existing) != name {
		u.definition.Redefines("creates a table under the name of another")
	} else if existing != nil { // it may have been dropped first
		u.reshape(existing, !slices.EqualFunc(columns, existing.Columns, func(c newColumn, old schema.Column) bool { return c.name == old.Name }))
	}
	table := &bind.CreatedTable{Name: name}
	for _, c := range columns {
		table.Columns = append(table.Columns, c.name)
	}
	if earlier := u.env.Created[name.Name]; earlier != nil { // created in two ways, on different branches
		table.Columns, table.PartitionOf = []string{""}, slices.Clone(earlier.PartitionOf)
	}
	for _, parent := range partitionOf {
		if !slices.Contains(table.PartitionOf, parent) {
			table.PartitionOf = append(table.PartitionOf, parent)
		}
	}
	for _, c := range columns {
		u.w.C.FillCreated(table, c.name, c.carried)
	}
	if u.env.Created == nil {
		u.env.Created = map[string]*bind.CreatedTable{}
	}
	u.env.Created[name.Name] = table
}

// reshape notes DDL in a body that changes a table's columns: their types, and perhaps their positions.
func (u utility) reshape(relation *schema.Relation, positions bool) {
	if !u.inBody() {
		return
	}
	if u.hooks.Reshaped == nil {
		u.hooks.Reshaped = map[string]bool{}
	}
	for _, member := range u.env.Schema.InheritanceTree(relation) {
		u.hooks.Reshaped[member.Name] = positions || u.hooks.Reshaped[member.Name]
	}
}

// createMaterializedView needs no entry for the view, whose columns carry the classes of their sources.
func (t tables) createMaterializedView(n *pg.CreateTableAsStmt) {
	u, name := t.u, t.newName(n.GetInto().GetRel())
	dependents{u}.redefine(name)
	fill := func(u utility) { u.materialize(n.GetQuery()) }
	if n.GetInto().GetSkipData() && !u.bound.Explained {
		u.define(u.isInUse(name, relationExists), fill)
	} else {
		u.r.Add(u.aside("a materialized view's definition", fill))
	}
}

func (t tables) refresh(n *pg.RefreshMatViewStmt) {
	t.u.overRows(n.GetRelation(), "REFRESH", func(u utility, relation *schema.Relation, _ *bind.RangeEntry) {
		if relation.Kind != schema.MaterializedView || n.GetSkipData() {
			return
		}
		what := "view " + bind.NameOf(relation).String()
		var query *pg.Node
		u.b, query = u.env.Stored(relation.Definition, bind.Text{Path: bind.DeparsedPath, What: what})
		u.w = u.w.In(u.w.C.InText(what))
		u.materialize(query)
	})
}

// materialize analyses the query that fills a materialized view. A later reader of the view could not tell that its code
// had read a temporary copy.
func (u utility) materialize(query *pg.Node) {
	found := u.collect(func(u utility) { u.readQuery(u.b.Query(query, nil, false)) })
	if slices.ContainsFunc(u.w.C.Inspect(found).Touches, func(t effects.Touch) bool { return t.Copy != nil }) {
		u.markOpaque("it would store a temporary copy of protected data in a materialized view")
	}
	u.r.Add(found)
}
