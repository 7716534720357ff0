package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

func (a *analysis) insert(n *pg.InsertStmt, outer *scope) []*column {
	s := a.modifying(n.GetWithClause(), outer)
	var target *item
	a.idly(func() { target = a.relationNamed(n.GetRelation(), s, true) })
	target.inserted = true
	source := n.GetSelectStmt().GetSelectStmt()
	var row []*column
	if source != nil {
		row = a.query(n.GetSelectStmt(), s, role{outermost: true})
	}
	var rows [][]*pg.Node
	if isPlainValues(source) {
		for _, list := range source.GetValuesLists() {
			rows = append(rows, list.GetList().GetItems())
		}
	}
	sets := a.inserted(target, n.GetCols(), row, rows, s)
	overridden(target, n.GetOverride(), sets)
	a.writeItem(target, schema.OnInsert, sets)
	if rows != nil || source == nil {
		a.drawValues(target, sets, rows, s, false)
	} else {
		a.drawQuery(target, sets, source, row)
	}
	if conflict := n.GetOnConflictClause(); conflict != nil {
		a.onConflict(conflict, target, sets, s)
	}
	return a.returning(n.GetReturningList(), target, s.with(visible(target)))
}

// isPlainValues reports whether the server treats a source as rows of VALUES rather than as a query.
func isPlainValues(n *pg.SelectStmt) bool {
	return len(n.GetValuesLists()) > 0 && n.GetWithClause() == nil && len(n.GetSortClause()) == 0 &&
		n.GetLimitCount() == nil && n.GetLimitOffset() == nil && len(n.GetLockingClause()) == 0
}

// inserted pairs the columns that an INSERT names, or else the table's first ones, with their values.
// rows is the VALUES lists, if it has any.
func (a *analysis) inserted(target *item, named []*pg.Node, row []*column, rows [][]*pg.Node, s *scope) []assignment {
	var sets []assignment
	for _, node := range named {
		sets = append(sets, a.assignmentTo(target, node.GetResTarget(), s))
	}
	if len(named) == 0 {
		columns := target.columns
		if target.relation != nil && a.mode.reshaped[target.relation.Name] && len(row) > 0 { // any value may land in any column
			row = []*column{a.blur(row)}
			sets = append(sets, assignment{})
		} else if !hasWildcard(row) {
			columns = columns[:min(len(row), len(columns))]
		}
		if hasWildcard(columns) && len(row) > 0 {
			return []assignment{{value: a.read(a.blur(row))}}
		}
		for _, c := range columns {
			sets = append(sets, assignment{column: c.name})
		}
	}
	for i := range sets {
		if c := a.at(row, i); c != nil {
			sets[i].value = value{typ: c.typ, flow: merge(sets[i].flow, a.read(c).flow)}
		}
		sets[i].defaulted = slices.ContainsFunc(rows, func(items []*pg.Node) bool {
			return slices.ContainsFunc(items[min(i, len(items)):min(i+1, len(items))], isDefault) ||
				len(items) != len(sets) && slices.ContainsFunc(items, isDefault)
		})
	}
	return sets
}

// overridden marks the identity columns, whose given values OVERRIDING USER VALUE throws away.
func overridden(target *item, kind pg.OverridingKind, sets []assignment) {
	for i := 0; kind == pg.OverridingKind_OVERRIDING_USER_VALUE && target.relation != nil && i < len(sets); i++ {
		definition := target.relation.Column(sets[i].column)
		sets[i].defaulted = sets[i].defaulted || target.relation.Kind == schema.View || definition != nil && definition.Identity
	}
}

func isDefault(node *pg.Node) bool { return node.GetSetToDefault() != nil }

func (a *analysis) onConflict(n *pg.OnConflictClause, target *item, inserted []assignment, s *scope) {
	own := s.with(visible(target))
	for _, node := range n.GetInfer().GetIndexElems() {
		a.indexElement(node.GetIndexElem(), own)
	}
	a.operands(own, n.GetInfer().GetWhereClause())
	if name := n.GetInfer().GetConname(); name != "" && target.relation != nil {
		a.arbiter(target, name)
	}
	if n.GetAction() != pg.OnConflictAction_ONCONFLICT_UPDATE {
		return
	}
	// EXCLUDED holds what this statement proposes, and what the server has made of it.
	excluded := &item{name: "excluded", aliased: true, level: s.level, rowType: target.rowType}
	for _, c := range target.columns {
		proposed := &column{cell: &cell{value: value{typ: c.typ}}, name: c.name, wildcard: c.wildcard}
		for _, set := range inserted {
			if set.column == c.name {
				proposed.flow = merge(proposed.flow, set.flow)
			}
		}
		if !a.holdsProposal(target.relation, inserted, c.name) {
			proposed = a.either(c.name, proposed, &column{cell: c.cell})
		}
		excluded.columns = append(excluded.columns, proposed)
	}
	both := s.with(visible(target), visible(excluded))
	sets := a.assignments(target, n.GetTargetList(), both)
	a.late = true
	a.operands(both, n.GetWhereClause())
	a.late = false
	a.idly(func() { a.writeItem(target, schema.OnUpdate, sets) })
	a.drawSets(target, sets)
	a.drawTarget(layout.ByConflict, target, n.GetWhereClause(), n.GetLocation())
}

// holdsProposal reports whether a column of the row to insert is just what the statement gives it, or a constant.
func (a *analysis) holdsProposal(relation *schema.Relation, inserted []assignment, name string) bool {
	if relation == nil {
		return true
	}
	c := change{relation: relation, event: schema.OnInsert, sets: inserted}
	given := slices.ContainsFunc(inserted, func(set assignment) bool { return set.column == name && !set.defaulted })
	return relation.Kind != schema.View && !a.refilled[tableColumn{a.schema.PartitionRoot(relation), name}] && (given || !a.filledByServer(c, name))
}

// arbiter counts the columns of the constraint that ON CONFLICT names.
func (a *analysis) arbiter(target *item, constraint string) {
	relation := target.relation
	for _, key := range relation.Keys {
		if key.Name == constraint {
			for _, name := range key.Columns {
				var m matches
				m.among(target.columns, name)
				a.readMatches(&m)
			}
		}
	}
}

// indexElement analyses a column or expression of an index.
func (a *analysis) indexElement(n *pg.IndexElem, s *scope) {
	node := n.GetExpr()
	if n.GetName() != "" {
		node = pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(n.GetName())}, -1)
	}
	a.operands(s, node)
}
