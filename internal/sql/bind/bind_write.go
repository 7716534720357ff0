package bind

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// Modification is what an INSERT, UPDATE, DELETE or MERGE does to its target. The query's From holds FROM, USING or
// MERGE's source, its Where holds WHERE or MERGE's ON, and its Targets hold RETURNING.
type Modification struct {
	Command ModificationCommand
	Target  *RangeEntry
	Source  *Query // of an INSERT; nil for DEFAULT VALUES
	Actions []*Action
	// Guarded is set in a masked text. The mask plan has answered for what its actions and its conflict target touch.
	Guarded bool
}

// ModificationCommand is the kind of a write.
type ModificationCommand string

// The kinds of write.
const (
	Insert ModificationCommand = "INSERT"
	Update ModificationCommand = "UPDATE"
	Delete ModificationCommand = "DELETE"
	Merge  ModificationCommand = "MERGE"
)

// Action is one way in which rows of the target are changed: the statement's own, ON CONFLICT, or a WHEN of MERGE.
type Action struct {
	Event schema.Events // 0 for DO NOTHING
	Sets  []Assignment
	// Exprs is all that it evaluates, which is only for the final rows unless they are Early.
	Exprs []*Expr
	// Rows is set where an INSERT's values are spelt out.
	Rows []ValuesRow
	// OnConflict is set for that clause, with its Location and that of its WHERE, if any.
	OnConflict                  bool
	Location, ConditionLocation int32
	NotMatchedBySource          bool
}

// Assignment is a value that a statement stores in a column.
type Assignment struct {
	Column    string // "" for any
	Value     *Expr
	Defaulted bool // in at least one row it is DEFAULT
	// Location is that of the column's name, or 0 where an INSERT has no list of them.
	Location int32
	// InParts is set where only a field or an element is set, and Element where that is by one plain subscript.
	InParts, Element bool
	// Source is the right side of a SET. In (a, b) = ..., Position counts from 1, and Separate says that each column
	// has an expression of its own.
	Source   *Expr
	Position int
	Separate bool
}

// writeBinder binds INSERT, UPDATE, DELETE and MERGE.
type writeBinder struct{ b *Binder }

// begin starts a write, which runs exactly once even inside WITH.
func (w writeBinder) begin(command ModificationCommand, with *pg.WithClause, target *pg.RangeVar, outer *Scope) (*Modification, *Scope) {
	m := &Modification{Command: command, Guarded: w.b.text.Client != nil && w.b.text.Client.IsMasked}
	s := w.b.newLevel(&Query{Outermost: true, Modification: m}, with, outer)
	m.Target = fromBinder(w).relation(target, s)
	m.Target.IsTarget = true
	return m, s
}

func finishWrite(s *Scope) *Query {
	q := s.level
	q.addFeatures()
	for _, action := range q.Modification.Actions {
		for _, e := range action.Exprs {
			q.Has |= e.Has
		}
	}
	return q
}

// choose binds the FROM or USING list and the condition of an UPDATE or DELETE.
func (w writeBinder) choose(m *Modification, from []*pg.Node, where *pg.Node, s *Scope) {
	fromBinder(w).from(from, s)
	s.entries = slices.Insert(s.entries, 0, visible(m.Target)) // where RETURNING * has it
	s.level.Where = w.b.clause(where, s)
}

func (w writeBinder) update(n *pg.UpdateStmt, outer *Scope) *Query {
	m, s := w.begin(Update, n.GetWithClause(), n.GetRelation(), outer)
	w.choose(m, n.GetFromClause(), n.GetWhereClause(), s)
	w.returning(n.GetReturningList(), m.Target, s) // in the server's order, by which parameters get their types
	m.Actions = []*Action{w.setList(&Action{}, m.Target, n.GetTargetList(), s)}
	return finishWrite(s)
}

func (w writeBinder) delete(n *pg.DeleteStmt, outer *Scope) *Query {
	m, s := w.begin(Delete, n.GetWithClause(), n.GetRelation(), outer)
	w.choose(m, n.GetUsingClause(), n.GetWhereClause(), s)
	m.Actions = []*Action{{Event: schema.OnDelete}}
	w.returning(n.GetReturningList(), m.Target, s)
	return finishWrite(s)
}

func (w writeBinder) merge(n *pg.MergeStmt, outer *Scope) *Query {
	m, s := w.begin(Merge, n.GetWithClause(), n.GetRelation(), outer)
	from, source := fromBinder(w).item(n.GetSourceRelation(), s)
	s.level.From = []*RangeEntry{from}
	if from.Name == "" && source != nil { // here alone, the server's own name for it can be used
		named := *from
		if named.Name = "unnamed_subquery"; from.Kind == JoinEntry {
			named.Name = "unnamed_join"
		}
		source = slices.Insert(source, len(source)-1, visibleEntry{RangeEntry: &named, byName: true})
	}
	both := s.seeing(append(slices.Clone(source), visible(m.Target))...)
	s.level.Where = w.b.clause(n.GetJoinCondition(), both)
	for _, node := range n.GetMergeWhenClauses() {
		when, sees := node.GetMergeWhenClause(), both
		action := &Action{NotMatchedBySource: when.GetMatchKind() == pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE}
		if when.GetMatchKind() == pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_TARGET {
			sees = s.seeing(source...)
		} else if action.NotMatchedBySource { // a join's parts keep their names
			sees = s.seeing(append(slices.Clone(source[:max(len(source)-1, 0)]), visible(m.Target))...)
		}
		w.mergeAction(action, when, m.Target, sees)
		m.Actions = append(m.Actions, action)
	}
	w.returning(n.GetReturningList(), m.Target, both)
	return finishWrite(s)
}

func (w writeBinder) mergeAction(action *Action, n *pg.MergeWhenClause, target *RangeEntry, s *Scope) {
	action.Exprs = []*Expr{w.b.Operands(s, n.GetCondition())}
	switch n.GetCommandType() {
	case pg.CmdType_CMD_INSERT:
		row := w.b.row(n.GetValues(), s)
		action.Exprs, action.Rows = append(action.Exprs, row), []ValuesRow{newValuesRow(n.GetValues(), row)}
		action.Exprs = append(action.Exprs, w.insertList(action, target, n.GetTargetList(), row.Fields, n.GetOverride(), s))
	case pg.CmdType_CMD_UPDATE:
		w.setList(action, target, n.GetTargetList(), s)
	case pg.CmdType_CMD_DELETE:
		action.Event = schema.OnDelete
	default:
	}
}

// assignmentTo resolves the column that INSERT or SET names. Its value is that of its subscripts.
func (w writeBinder) assignmentTo(target *RangeEntry, n *pg.ResTarget, s *Scope) Assignment {
	steps := n.GetIndirection()
	set := Assignment{Column: n.GetName(), Location: n.GetLocation(), InParts: len(steps) > 0}
	set.Element = set.InParts && steps[0].GetAIndices() != nil && !steps[0].GetAIndices().GetIsSlice()
	if relation := target.Relation; relation != nil && relation.Column(set.Column) == nil && !w.b.env.BodyRunsDDL && systemColumns[set.Column] == 0 {
		markMissingColumn(w.b.Names, n.GetLocation(), set.Column, relation)
	}
	if subscripts := slices.DeleteFunc(slices.Clone(steps), func(step *pg.Node) bool { return step.GetAIndices() == nil }); len(subscripts) > 0 {
		set.Value = w.b.steps(&Expr{}, subscripts, s)
	}
	return set
}

func markMissingColumn(names Resolver, at int32, column string, relation *schema.Relation) {
	names.markMissing("42703", at, "column %s does not exist", `"`+column+`" of relation "`+relation.Name+`"`)
}

// assign gives an assignment its value, which its subscripts are kept with.
func (set *Assignment) assign(t typer, source *Expr, v Value) {
	subscripts := set.Value
	if set.Value = withValue(source, v); subscripts != nil {
		set.Value.Carries = append(set.Value.Carries, subscripts)
	}
	if !set.InParts {
		t.keep(set.Value, 1, set.Value.Carries...)
	}
}

// setList makes an action of a SET list.
func (w writeBinder) setList(action *Action, target *RangeEntry, nodes []*pg.Node, s *Scope) *Action {
	action.Event = schema.OnUpdate
	var source *Expr
	var row []*Column // of (a, b) = ..., which the tree repeats for each column
	for _, node := range nodes {
		n := node.GetResTarget()
		set, several := w.assignmentTo(target, n, s), n.GetVal().GetMultiAssignRef()
		if set.Value != nil {
			action.Exprs = append(action.Exprs, set.Value)
		}
		if several.GetColno() <= 1 {
			source = w.b.Expr(cmp.Or(several.GetSource(), n.GetVal()), s)
			action.Exprs, row = append(action.Exprs, source), []*Column{columnOf("", source)}
			if several != nil && (several.GetNcolumns() > 1 || several.GetSource().GetSubLink() == nil) {
				row = w.b.typer.fieldsOf(source)
			}
		}
		set.Source, set.Position, set.Defaulted = source, int(several.GetColno()), isDefault(n.GetVal())
		value := cmp.Or(w.b.typer.at(row, max(set.Position-1, 0)), wildcardOf())
		set.assign(w.b.typer, value.Expr, value.Value)
		if several != nil {
			items := several.GetSource().GetRowExpr().GetArgs()
			if set.Separate = len(items) == int(several.GetNcolumns()) && !slices.ContainsFunc(items, syntax.IsStar); set.Separate {
				items = items[set.Position-1:][:1]
			}
			set.Defaulted = slices.ContainsFunc(items, isDefault)
		}
		action.Sets = append(action.Sets, set)
	}
	return action
}

func isDefault(node *pg.Node) bool { return node.GetSetToDefault() != nil }

func (w writeBinder) returning(list []*pg.Node, target *RangeEntry, s *Scope) {
	const oldAndNewVersion = 18_0000
	if len(list) > 0 && w.b.env.Schema.Version() >= oldAndNewVersion {
		s = s.seeing(slices.Clone(s.entries)...)
		for _, name := range []string{"old", "new"} {
			if s.entriesNamed(w.b.Names, syntax.Name{Name: name}) == nil {
				version := *target
				version.Name, version.Aliased = name, true
				s.entries = append(s.entries, visibleEntry{RangeEntry: &version, byName: true})
			}
		}
	}
	w.b.targetList(list, s)
	s.level.Outputs = withoutOrigins(s.level.Outputs)
}
