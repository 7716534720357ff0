package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

func (w writeBinder) insert(n *pg.InsertStmt, outer *Scope) *Query {
	m, s := w.begin(Insert, n.GetWithClause(), n.GetRelation(), outer)
	m.Target.Inserted = true
	action := &Action{}
	var row []*Column
	if source := n.GetSelectStmt().GetSelectStmt(); source != nil {
		m.Source = w.b.query(n.GetSelectStmt(), s, role{outermost: true})
		row, s.level.Has = m.Source.Outputs, s.level.Has|m.Source.Has
		if isPlainValues(source) {
			action.Rows = m.Source.rows
		}
	}
	stored := w.insertList(action, m.Target, n.GetCols(), row, n.GetOverride(), s)
	stored.Early, action.Exprs, m.Actions = true, []*Expr{stored}, []*Action{action}
	if conflict := n.GetOnConflictClause(); conflict != nil {
		m.Actions = append(m.Actions, w.onConflict(conflict, m.Target, action.Sets, s))
	}
	w.returning(n.GetReturningList(), m.Target, s.seeing(visible(m.Target)))
	return finishWrite(s)
}

// isPlainValues reports whether the server treats a source as rows of VALUES rather than as a query.
func isPlainValues(n *pg.SelectStmt) bool {
	return len(n.GetValuesLists()) > 0 && n.GetWithClause() == nil && len(n.GetSortClause()) == 0 &&
		n.GetLimitCount() == nil && n.GetLimitOffset() == nil && len(n.GetLockingClause()) == 0
}

// insertList pairs the columns that an INSERT names, or else the table's first ones, with their values. It returns
// the expression that reads those.
func (w writeBinder) insertList(action *Action, target *RangeEntry, named []*pg.Node, row []*Column, override pg.OverridingKind, s *Scope) *Expr {
	action.Event = schema.OnInsert
	stored, relation := &Expr{Label: "inserted row"}, target.Relation
	for _, node := range named {
		set := w.assignmentTo(target, node.GetResTarget(), s)
		if action.Sets = append(action.Sets, set); set.Value != nil {
			stored.evaluates(set.Value)
		}
	}
	if len(named) == 0 {
		action.Sets, row = w.unlistedColumns(target, row)
	}
	for i := range action.Sets {
		set, value := &action.Sets[i], &Expr{}
		if c := w.b.typer.at(row, i); c != nil {
			value = read(c)
		}
		stored.evaluates(value)
		set.assign(w.b.typer, value, Value{Type: value.Type})
		set.Defaulted = slices.ContainsFunc(action.Rows, func(r ValuesRow) bool {
			return i < len(r.nodes) && isDefault(r.nodes[i]) || len(r.nodes) != len(action.Sets) && slices.ContainsFunc(r.nodes, isDefault)
		})
		// OVERRIDING USER VALUE throws away what is given for an identity column.
		if override == pg.OverridingKind_OVERRIDING_USER_VALUE && relation != nil {
			definition := relation.Column(set.Column)
			set.Defaulted = set.Defaulted || relation.Kind == schema.View || definition != nil && definition.Identity
		}
	}
	return stored
}

// unlistedColumns returns the columns that a row fills by position, and the row as far as its positions are known.
func (w writeBinder) unlistedColumns(target *RangeEntry, row []*Column) (sets []Assignment, values []*Column) {
	columns := target.Columns
	if target.Relation != nil && w.b.env.Reshaped[target.Relation.Name] && len(row) > 0 { // any value may land in any column
		row, sets = []*Column{w.b.typer.blur(row)}, []Assignment{{}}
	} else if !HasWildcard(row) {
		columns = columns[:min(len(row), len(columns))]
	}
	if HasWildcard(columns) && len(row) > 0 {
		return []Assignment{{}}, []*Column{w.b.typer.blur(row)}
	}
	for _, c := range columns {
		sets = append(sets, Assignment{Column: c.Name})
	}
	return sets, row
}

func (w writeBinder) onConflict(n *pg.OnConflictClause, target *RangeEntry, inserted []Assignment, s *Scope) *Action {
	own, arbiter := s.seeing(visible(target)), &Expr{Label: "conflict target", Early: true}
	for _, node := range n.GetInfer().GetIndexElems() {
		arbiter.evaluates(w.b.IndexElement(node.GetIndexElem(), own))
	}
	arbiter.evaluates(w.b.Operands(own, n.GetInfer().GetWhereClause()))
	if name := n.GetInfer().GetConname(); name != "" && target.Relation != nil {
		arbiter.evaluates(readConstraint(target, name)...)
	}
	action := &Action{OnConflict: true, Location: n.GetLocation(), Exprs: []*Expr{arbiter}}
	if n.GetAction() != pg.OnConflictAction_ONCONFLICT_UPDATE {
		return action
	}
	both := s.seeing(visible(target), visible(excludedRow(target, inserted)))
	w.setList(action, target, n.GetTargetList(), both)
	action.Exprs, action.ConditionLocation = append(action.Exprs, w.b.Operands(both, n.GetWhereClause())), syntax.Location(n.GetWhereClause())
	return action
}

// readConstraint reads the columns of the constraint that ON CONFLICT names.
func readConstraint(target *RangeEntry, constraint string) []*Expr {
	var m matches
	for _, key := range target.Relation.Keys {
		for i := 0; key.Name == constraint && i < len(key.Columns); i++ {
			m.search(target.Columns, key.Columns[i])
		}
	}
	return m.read()
}

func excludedRow(target *RangeEntry, inserted []Assignment) *RangeEntry {
	excluded := &RangeEntry{Name: "excluded", Aliased: true, Level: target.Level, rowType: target.rowType}
	for _, c := range target.Columns {
		proposed := &Expr{Kind: Excluded, Entry: target, Name: c.Name, Column: ref(c).Column}
		for _, set := range inserted {
			if set.Column == c.Name {
				proposed.Carries = append(proposed.Carries, set.Value)
			}
		}
		excluded.Columns = append(excluded.Columns, &Column{Name: c.Name, Wildcard: c.Wildcard, Value: Value{Type: c.Type}, Expr: proposed})
	}
	return excluded
}

// IndexElement binds a column or expression of an index.
func (b *Binder) IndexElement(n *pg.IndexElem, s *Scope) *Expr {
	node := n.GetExpr()
	if n.GetName() != "" {
		node = pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(n.GetName())}, -1)
	}
	return b.Operands(s, node)
}

// OnlyAddsRows reports whether it is an INSERT that changes no existing row.
func (m *Modification) OnlyAddsRows() bool {
	return m.Command == Insert && !slices.ContainsFunc(m.Actions, func(a *Action) bool { return a.Event == schema.OnUpdate })
}
