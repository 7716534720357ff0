package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// tableDDL analyses the statements that create or alter relations.
func (a *analysis) tableDDL(node *pg.Node, s *scope) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateStmt:
		a.createTable(n.CreateStmt)
	case *pg.Node_CreateTableAsStmt:
		a.own(traits.Plannable)
		if n.CreateTableAsStmt.GetObjtype() == pg.ObjectType_OBJECT_MATVIEW {
			a.createMaterializedView(n.CreateTableAsStmt)
		} else {
			a.createAs(n.CreateTableAsStmt.GetInto(), n.CreateTableAsStmt.GetQuery(), s)
		}
	case *pg.Node_RefreshMatViewStmt:
		a.refresh(n.RefreshMatViewStmt)
	case *pg.Node_ViewStmt:
		a.createView(n.ViewStmt)
	case *pg.Node_AlterTableStmt:
		a.alterTable(n.AlterTableStmt)
	case *pg.Node_IndexStmt:
		a.overRows(n.IndexStmt.GetRelation(), "CREATE INDEX", func(_ *schema.Relation, s *scope) {
			for _, element := range slices.Concat(n.IndexStmt.GetIndexParams(), n.IndexStmt.GetIndexIncludingParams()) {
				a.indexElement(element.GetIndexElem(), s)
			}
			a.operands(s, n.IndexStmt.GetWhereClause())
		})
	case *pg.Node_CreateStatsStmt:
		for _, from := range n.CreateStatsStmt.GetRelations() {
			a.overRows(from.GetRangeVar(), "CREATE STATISTICS", func(_ *schema.Relation, s *scope) {
				for _, element := range n.CreateStatsStmt.GetExprs() {
					a.operands(s, element.GetStatsElem().GetExpr())
				}
			})
		}
	case *pg.Node_RenameStmt:
		a.rename(n.RenameStmt)
	case *pg.Node_AlterObjectSchemaStmt:
		a.setSchema(n.AlterObjectSchemaStmt)
	default:
		return false
	}
	return true
}

// overRows analyses DDL that goes through every row of a relation.
func (a *analysis) overRows(r *pg.RangeVar, what string, analyse func(*schema.Relation, *scope)) {
	text := a.unit.text
	a.unit.text = nil
	defer func() { a.unit.text = text }()
	found := a.aside(what+", which goes through every row", func() {
		if it := a.createdItem(r, rowScope(nil)); it != nil {
			analyse(&schema.Relation{Namespace: it.created.name.Schema, Name: it.name}, rowScope(nil, visible(it)))
		} else if relation := a.existing(r); relation != nil {
			a.loads(relation, true)
			analyse(relation, tableScope(relation, a.columnsOf(relation)))
		} else if a.unit.frame != nil { // it may exist by the time that the DDL runs
			unknown := &schema.Relation{Name: r.GetRelname()}
			analyse(unknown, tableScope(unknown, []*column{wildcardOf(value{})}))
		}
	})
	a.leavesSettings(found, what, traits.ChangesNames)
	a.out.include(found)
}

// cluster leaves the rows in the order of an index, which any later scan shows.
func (a *analysis) cluster(n *pg.ClusterStmt) {
	if n.GetRelation() == nil {
		a.maintains()
		return
	}
	a.overRows(n.GetRelation(), "CLUSTER", func(relation *schema.Relation, s *scope) {
		i := slices.IndexFunc(relation.Keys, func(key schema.Key) bool { return key.Name == n.GetIndexname() && key.Plain })
		if i >= 0 {
			a.readNamed(relation, relation.Keys[i].Columns)
			return
		}
		for _, c := range relation.Columns {
			if c.Indexed {
				a.readNamed(relation, []string{c.Name})
			}
		}
		for _, e := range relation.Expressions {
			if e.Kind == schema.IndexExpression {
				a.storedExpr(e.SQL, "index "+e.Name, s)
			}
		}
	})
}

func (a *analysis) newName(r *pg.RangeVar) catalog.Name {
	if r.GetRelpersistence() == "t" {
		put(&a.passingNames, r.GetRelname(), true)
		return catalog.Name{Schema: tempAlias, Name: r.GetRelname()}
	}
	return catalog.Name{Schema: a.creationSchema(rangeName(r)), Name: r.GetRelname()}
}

func (a *analysis) createTable(n *pg.CreateStmt) {
	name := a.newName(n.GetRelation())
	var columns []*column
	var partitionOf []*schema.Relation
	for _, parent := range n.GetInhRelations() {
		a.overRows(parent.GetRangeVar(), "adding a partition", func(relation *schema.Relation, s *scope) {
			a.partitionKey(relation, s)
			a.takesOver(relation)
			if n.GetPartbound() != nil {
				partitionOf = a.createdParent(relation, parent.GetRangeVar())
			}
			columns = append(columns, a.fieldsOf(value{typ: relation.RowType})...)
			// Its constraints and defaults will apply to rows that are written through the parent.
			a.newConstraints(n, name, a.columnsOf(relation), true)
		})
	}
	for _, element := range n.GetTableElts() {
		if definition := element.GetColumnDef(); definition != nil {
			columns = append(columns, newColumn(definition.GetColname(), value{}))
		} else if like := element.GetTableLikeClause(); like != nil {
			if model := a.existing(like.GetRelation()); model != nil {
				a.loads(model, false)
				a.takesOver(model)
			}
			columns = append(columns, wildcardOf(value{}))
		}
	}
	if n.GetOfTypename() != nil {
		columns = append(columns, wildcardOf(value{}))
	}
	a.newConstraints(n, name, columns, a.known(name.Name, relationExists, name.Schema))
	if a.create(name, columns); a.unit.frame != nil {
		table := a.created[name.Name]
		for _, parent := range partitionOf {
			if !slices.Contains(table.partitionOf, parent) {
				table.partitionOf = append(table.partitionOf, parent)
			}
		}
	}
}

// newConstraints analyses the expressions in CREATE TABLE, none of which has a row to run on yet.
func (a *analysis) newConstraints(n *pg.CreateStmt, name catalog.Name, columns []*column, known bool) {
	s := rowScope(nil, visible(&item{name: name.Name, columns: append(slices.Clip(columns), wildcardOf(value{}))}))
	for _, element := range n.GetTableElts() {
		for _, node := range append(slices.Clip(element.GetColumnDef().GetConstraints()), element) {
			constraint := node.GetConstraint()
			code := a.define(known, func() { a.constraintExpressions(constraint, s) })
			a.folds(code, "a new constraint")
			a.foreignKeyTarget(constraint)
		}
	}
	key := a.define(known, func() {
		for _, element := range n.GetPartspec().GetPartParams() {
			a.operands(s, element.GetPartitionElem().GetExpr())
		}
	})
	a.folds(key, "the new partition key")
	a.partitionBound(n.GetPartbound())
}

func (a *analysis) constraintExpressions(n *pg.Constraint, s *scope) value {
	for _, exclusion := range n.GetExclusions() {
		a.indexElement(exclusion.GetList().GetItems()[0].GetIndexElem(), s)
	}
	return a.operands(s, n.GetRawExpr(), n.GetWhereClause())
}

// foreignKeyTarget counts the columns that a new foreign key refers to: its checks tell which values they hold.
func (a *analysis) foreignKeyTarget(n *pg.Constraint) {
	if n.GetPktable() == nil {
		return
	}
	a.overRows(n.GetPktable(), "a new foreign key", func(target *schema.Relation, _ *scope) {
		names := texts(n.GetPkAttrs())
		for _, key := range target.Keys {
			if len(n.GetPkAttrs()) == 0 && key.Primary {
				names = key.Columns
			}
		}
		a.readNamed(target, names)
	})
}

func (a *analysis) partitionKey(relation *schema.Relation, s *scope) {
	for _, e := range relation.Expressions {
		if e.Kind == schema.PartitionKey {
			a.storedExpr(e.SQL, "the partition key", s)
		}
	}
}

// partitionBound analyses bounds, which are computed at once and kept in the catalog for all to see.
func (a *analysis) partitionBound(n *pg.PartitionBoundSpec) {
	for _, node := range slices.Concat(n.GetListdatums(), n.GetLowerdatums(), n.GetUpperdatums()) {
		if name := bareName(node); name != "minvalue" && name != "maxvalue" {
			a.sink(a.expr(node, nil).flow, "a partition's bound")
		}
	}
}

// createAs analyses CREATE TABLE AS and SELECT INTO.
func (a *analysis) createAs(into *pg.IntoClause, query *pg.Node, s *scope) {
	name := a.newName(into.GetRel())
	var columns []*column
	fill := func() {
		columns = a.renamed(a.readAll(a.query(query, s, role{outermost: true})).fields, into.GetColNames())
	}
	if into.GetSkipData() && !a.explained && query.GetExecuteStmt() == nil { // EXECUTE evaluates its arguments, and plans
		a.onlyParsed(fill)
	} else {
		fill()
	}
	if into.GetSkipData() {
		columns = withoutFlows(columns)
	}
	for _, c := range columns {
		a.takesOver(a.tableOf(c.typ))
		a.moveTo(name, c.name, a.catalog.Planned(catalog.ColumnName{Table: name, Column: c.name}), c.flow)
	}
	a.create(name, columns)
}

func withoutFlows(columns []*column) []*column {
	empty := make([]*column, len(columns))
	for i, c := range columns {
		empty[i] = &column{cell: &cell{value: value{typ: c.typ}}, name: c.name, wildcard: c.wildcard}
	}
	return empty
}

func (a *analysis) createView(n *pg.ViewStmt) {
	name := a.newName(n.GetView())
	a.redefines(name)
	a.define(a.known(name.Name, relationExists, name.Schema), func() { a.readAll(a.query(n.GetQuery(), nil, role{})) })
}

// createMaterializedView needs no entry for the view, whose columns carry the classes of their sources.
func (a *analysis) createMaterializedView(n *pg.CreateTableAsStmt) {
	name := a.newName(n.GetInto().GetRel())
	a.redefines(name)
	text := a.unit.text
	a.unit.text = nil
	fill := func() { a.materialize(n.GetQuery()) }
	if n.GetInto().GetSkipData() && !a.explained {
		a.define(a.known(name.Name, relationExists, name.Schema), fill)
	} else {
		a.out.include(a.aside("a materialized view's definition", fill))
	}
	a.unit.text = text
}

func (a *analysis) refresh(n *pg.RefreshMatViewStmt) {
	a.overRows(n.GetRelation(), "REFRESH", func(relation *schema.Relation, _ *scope) {
		if relation.Kind == schema.MaterializedView && !n.GetSkipData() {
			a.stored(relation.Definition, "view "+nameOf(relation).String(), a.materialize)
		}
	})
}

// materialize analyses the query that fills a materialized view. A later reader of the view could not
// tell that its code had read a temporary copy.
func (a *analysis) materialize(query *pg.Node) {
	found := a.collect(func() { a.readAll(a.query(query, nil, role{})) })
	if slices.ContainsFunc(a.inspect(found).Touches, func(t Touch) bool { return t.Copy != nil }) {
		a.opaque("it would store a temporary copy of protected data in a materialized view")
	}
	a.out.include(found)
}
