package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

// assignment is a value that a statement stores in a column.
type assignment struct {
	value
	column    string
	defaulted bool // in at least one row it is DEFAULT
	// The rest is for the layout of an UPDATE.
	node     *pg.ResTarget
	volatile bool // or it returns a set
}

// modifying returns the scope of an INSERT, UPDATE, DELETE or MERGE, each of which runs exactly once.
func (a *analysis) modifying(with *pg.WithClause, outer *scope) *scope {
	return a.newLevel(with, outer, true)
}

// assignmentTo resolves the column that INSERT or SET names.
func (a *analysis) assignmentTo(target *item, n *pg.ResTarget, s *scope) assignment {
	set := assignment{column: n.GetName(), node: n}
	if target.relation != nil && target.relation.Column(set.column) == nil && !a.mode.shifting && systemColumns[set.column] == 0 {
		a.missing("42703", n.GetLocation(), "column %s does not exist", `"`+set.column+`" of relation "`+target.relation.Name+`"`)
	}
	set.value = a.steps(value{}, slices.DeleteFunc(slices.Clone(n.GetIndirection()), func(step *pg.Node) bool { return step.GetAIndices() == nil }), s)
	return set
}

// assignments analyses a SET list.
func (a *analysis) assignments(target *item, nodes []*pg.Node, s *scope) []assignment {
	a.late = true
	defer func() { a.late = false }()
	sets := make([]assignment, len(nodes))
	var row []*column // of (a, b) = ..., which the tree repeats for each column
	var volatile int
	for i, node := range nodes {
		n := node.GetResTarget()
		sets[i] = a.assignmentTo(target, n, s)
		several, subscripts := n.GetVal().GetMultiAssignRef(), sets[i].flow
		if several.GetColno() <= 1 {
			volatile = a.volatile + a.sets
		}
		if several == nil {
			sets[i].value, sets[i].defaulted = a.expr(n.GetVal(), s), isDefault(n.GetVal())
		} else {
			if several.GetColno() == 1 {
				source := a.expr(several.GetSource(), s)
				if row = a.fieldsOf(source); several.GetNcolumns() == 1 && several.GetSource().GetSubLink() != nil {
					row = []*column{newColumn("", source)} // its one column, even if that is a row
				}
			}
			if c := a.at(row, int(several.GetColno())-1); c != nil {
				sets[i].value = c.value
			}
			items := several.GetSource().GetRowExpr().GetArgs()
			if len(items) == int(several.GetNcolumns()) && !slices.ContainsFunc(items, isStar) {
				items = items[several.GetColno()-1:][:1]
			}
			sets[i].defaulted = slices.ContainsFunc(items, isDefault)
		}
		sets[i].flow, sets[i].volatile = merge(sets[i].flow, subscripts), a.volatile+a.sets > volatile
	}
	return sets
}

// changing analyses the FROM or USING list and the condition of an UPDATE or DELETE.
func (a *analysis) changing(r *pg.RangeVar, from []*pg.Node, where *pg.Node, s *scope) *item {
	target := a.relationNamed(r, s, true)
	a.marksRows = true
	a.from(from, s)
	s.entries = slices.Insert(s.entries, 0, visible(target)) // where RETURNING * has it
	a.clause(layout.Where, where, s)
	a.drawTarget(layout.ByWhere, target, where, r.GetLocation())
	return target
}

func (a *analysis) update(n *pg.UpdateStmt, outer *scope) []*column {
	s := a.modifying(n.GetWithClause(), outer)
	target := a.changing(n.GetRelation(), n.GetFromClause(), n.GetWhereClause(), s)
	outputs := a.returning(n.GetReturningList(), target, s) // in the server's order, by which parameters get their types
	sets := a.assignments(target, n.GetTargetList(), s)
	a.writeItem(target, schema.OnUpdate, sets)
	a.drawSets(target, sets)
	return outputs
}

func (a *analysis) delete(n *pg.DeleteStmt, outer *scope) []*column {
	s := a.modifying(n.GetWithClause(), outer)
	target := a.changing(n.GetRelation(), n.GetUsingClause(), n.GetWhereClause(), s)
	a.writeItem(target, schema.OnDelete, nil)
	return a.returning(n.GetReturningList(), target, s)
}

func (a *analysis) merge(n *pg.MergeStmt, outer *scope) []*column {
	s := a.modifying(n.GetWithClause(), outer)
	target := a.relationNamed(n.GetRelation(), s, true)
	a.marksRows = true
	placed := len(a.placements)
	from, source := a.fromItem(n.GetSourceRelation(), s)
	if from.name == "" { // here alone, the server's own name for it can be used
		if from.name = "unnamed_subquery"; n.GetSourceRelation().GetJoinExpr() != nil {
			from.name = "unnamed_join"
		}
		source[len(source)-1].named = true
	}
	both := s.with(append(slices.Clone(source), visible(target))...)
	a.clause(layout.MergeOn, n.GetJoinCondition(), both, from.members...)
	a.drawTarget(layout.ByMerge, target, n.GetJoinCondition(), 0)
	for _, node := range n.GetMergeWhenClauses() {
		when, sees := node.GetMergeWhenClause(), both
		switch when.GetMatchKind() {
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_TARGET:
			sees = s.with(source...)
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE:
			sees = s.with(append(slices.Clone(source[:len(source)-1]), visible(target))...) // a join's parts keep their names
			a.nullableSince(placed)
			a.cannotFilter(target, "WHEN NOT MATCHED BY SOURCE would reach the hidden rows")
		default:
		}
		a.mergeAction(when, target, sees)
	}
	return a.returning(n.GetReturningList(), target, both)
}

func (a *analysis) mergeAction(n *pg.MergeWhenClause, target *item, s *scope) {
	a.late = true
	defer func() { a.late = false }()
	a.operands(s, n.GetCondition())
	switch n.GetCommandType() {
	case pg.CmdType_CMD_INSERT:
		rows := [][]*pg.Node{n.GetValues()}
		sets := a.inserted(target, n.GetTargetList(), a.row(n.GetValues(), s), rows, s)
		overridden(target, n.GetOverride(), sets)
		a.writeItem(target, schema.OnInsert, sets)
		a.drawValues(target, sets, rows, s, true)
	case pg.CmdType_CMD_UPDATE:
		sets := a.assignments(target, n.GetTargetList(), s)
		a.writeItem(target, schema.OnUpdate, sets)
		a.drawSets(target, sets)
	case pg.CmdType_CMD_DELETE:
		a.writeItem(target, schema.OnDelete, nil)
	default:
	}
}

func (a *analysis) returning(list []*pg.Node, target *item, s *scope) []*column {
	const oldAndNewVersion = 18_0000
	if len(list) > 0 && a.schema.Version() >= oldAndNewVersion {
		s = s.with(slices.Clone(s.entries)...)
		for _, name := range []string{"old", "new"} {
			if a.items(s, qualified{name: name}) == nil {
				version := *target
				version.name, version.aliased = name, true
				s.entries = append(s.entries, entry{item: &version, named: true})
			}
		}
	}
	lazy := a.unit.lazy
	a.unit.lazy = false
	defer func() { a.unit.lazy = lazy }()
	return detached(a.targetList(list, s, role{outermost: true}))
}
