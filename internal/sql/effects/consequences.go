package effects

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// consequences adds what the server runs because rows change: constraints, indexes, generated columns, triggers, rules
// and foreign keys' actions. It returns the columns that the triggers fill.
func (w writer) consequences(change Change, tables []*schema.Relation) []string {
	// An UPDATE that moves a row to another partition deletes and inserts it, and a trigger can make it do so. What one
	// trigger fills can also set off another, so they are evaluated until nothing more is filled.
	change.fires = change.Event
	for filled := -1; filled < len(change.refilled); {
		if filled = len(change.refilled); movesRows(change, tables) {
			change.fires |= schema.OnInsert | schema.OnDelete
		}
		change.refilled = slices.Compact(slices.Sorted(slices.Values(slices.Concat(change.refilled, w.triggers(change, tables)))))
	}
	var done Set[string]
	for _, table := range tables {
		own := change
		own.Relation = table
		for _, key := range w.c.a.Env.Schema.Referrers(table.OID) {
			w.referentialAction(own, key)
		}
		if change.Event&(schema.OnInsert|schema.OnUpdate) != 0 {
			w.rowExpressions(own, change.fires != change.Event && table != change.Relation, &done)
		}
	}
	if change.Event&(schema.OnInsert|schema.OnUpdate) != 0 {
		w.partitionBounds(change)
	}
	for _, rule := range change.Relation.Rules {
		if rule.Events&change.Event != 0 {
			w.r.Add(w.c.Rule(change, rule))
		}
	}
	return change.refilled
}

// triggers adds those that a change fires, and returns the columns that they assign.
func (w writer) triggers(change Change, tables []*schema.Relation) (assigned []string) {
	var done Set[string] // partitions repeat what their parent has
	for _, table := range tables {
		own := change
		own.Relation = table
		inherited := table != change.Relation && change.Relation.Kind == schema.PartitionedTable && !w.c.a.Env.Catalog.Classified(table.OID)
		for _, trigger := range table.Triggers {
			if trigger.Events&change.fires != 0 && (done.Add(withoutTable(trigger, table)) || !inherited) {
				fired, columns := w.c.trigger(own, trigger)
				w.r.Add(fired)
				assigned = append(assigned, columns...)
			}
		}
	}
	return assigned
}

// withoutTable returns a text that a partition's trigger shares with those that it is a copy of.
func withoutTable(trigger schema.Trigger, on *schema.Relation) string {
	name := bind.NameOf(on)
	table := " ON " + sqltext.QuoteIfNeeded(name.Schema) + "." + sqltext.QuoteIfNeeded(name.Name) + " "
	return trigger.Name + "\x00" + strings.Replace(trigger.Definition, table, " ", 1)
}

func movesRows(change Change, tables []*schema.Relation) bool {
	changesKey := func(e schema.Expression) bool {
		return e.Kind == schema.PartitionKey && slices.ContainsFunc(syntax.NamesIn(e.SQL), change.changes)
	}
	return change.Event == schema.OnUpdate && change.Relation.Kind == schema.PartitionedTable &&
		slices.ContainsFunc(tables, func(table *schema.Relation) bool { return slices.ContainsFunc(table.Expressions, changesKey) })
}

// summarizeChange returns the summary of something that a change sets off, and what one such change makes of it. compute
// gets the change with a parameter in place of each value.
func (c Context) summarizeChange(kind, name string, change Change, compute func(Context, Change, *summary)) (Result, *summary) {
	sets := slices.SortedStableFunc(slices.Values(change.Sets), func(x, y Assignment) int { return cmp.Compare(x.Column, y.Column) })
	detail, passed := []string{name}, make([]*content, len(sets))
	change.Sets = make([]Assignment, len(sets))
	for i, set := range sets {
		detail, passed[i] = append(detail, set.Column, strconv.FormatBool(set.Defaulted), strconv.Itoa(int(set.guard))), &content{whole: set.Flow}
		change.Sets[i] = Assignment{Column: set.Column, Defaulted: set.Defaulted, guard: set.guard, Flow: &Flow{parameter: &parameter{position: i, whole: true}}}
	}
	key := subject{kind: kind, relation: change.Relation, event: change.Event, fires: change.fires, detail: strings.Join(slices.Concat(detail, []string{""}, change.refilled), "\x00")}
	s := c.InText("").summarize(key, func(c Context, s *summary) { compute(c, change, s) })
	return c.apply(s, passed), s
}

// referentialAction adds what a foreign key does to the rows that refer to the changed ones.
func (w writer) referentialAction(change Change, key schema.ForeignKey) {
	c, referring, action := w.c, w.c.a.Env.Schema.Relation(key.Table), key.OnDelete
	if change.Event == schema.OnUpdate {
		action = key.OnUpdate
	}
	applies := change.Event == schema.OnDelete || change.Event == schema.OnUpdate && slices.ContainsFunc(key.TargetColumns, change.changes)
	if !applies || referring == nil || !action.ChangesRows() {
		return
	}
	next := Change{Relation: referring, Event: schema.OnDelete}
	if change.Event == schema.OnUpdate || action != schema.Cascade {
		next.Event = schema.OnUpdate
		for i, name := range key.Columns {
			set := Assignment{Column: name, Defaulted: action == schema.SetDefault}
			for _, changed := range change.Sets {
				if action == schema.Cascade && changed.Column == key.TargetColumns[i] {
					set.Flow = changed.Flow
				}
			}
			next.Sets = append(next.Sets, set)
		}
	}
	write := func(c Context, next Change, s *summary) { s.result = c.Write(next) }
	if action == schema.Cascade && followsSubject(c.a.Env.Catalog, change, key) {
		written, _ := c.Idle().summarizeChange("write", "", next, write)
		w.r.Add(written)
		return
	}
	written, _ := c.Aside().summarizeChange("write", "", next, write)
	w.r.Add(Within("the action of foreign key "+key.Name, written))
}

// followsSubject reports whether the referring rows belong to the same people as the filtered rows that they refer to.
func followsSubject(snapshot *catalog.Snapshot, change Change, key schema.ForeignKey) bool {
	only, target := snapshot.Owner(key.Table).Only(), change.Relation
	filters := func(column schema.Column) bool { // only the write of a protected column is sure to
		return (change.Event == schema.OnDelete || change.assigns(column.Name)) &&
			slices.ContainsFunc(snapshot.Labels(target.OID, column.Name), func(l catalog.Label) bool { return l.Class.Protected() })
	}
	return only != nil && key.Target == target.OID && slices.ContainsFunc(target.Columns, filters) && only.Follows(key)
}

// Rule returns what a rewrite rule makes of a change.
func (c Context) Rule(change Change, rule schema.Rule) Result {
	r, _ := c.Aside().summarizeChange("rule", rule.Name, change, func(c Context, change Change, s *summary) {
		what := "rule " + rule.Name + " on " + bind.NameOf(change.Relation).String()
		// Its actions become statements of their own, which the filter and its write check do not cover.
		s.result.markUnfilterable(what + " rewrites the statement")
		b, node := c.a.Env.Stored(rule.Definition, bind.Text{Path: bind.DeparsedPath, What: what})
		s.result.Add(Within(what, c.InText(what).Evaluate(b, func(w Walker) Result { return w.RuleBody(b, change, node.GetRuleStmt()) })))
		s.result.properties |= marksRows // they are joined to the statement's own query
	})
	return r
}

// RuleBody evaluates the condition and actions of CREATE RULE.
func (w Walker) RuleBody(b *bind.Binder, change Change, n *pg.RuleStmt) (r Result) {
	relation, rows := change.Relation, &triggerRows{change: change}
	w = w.WithRows(rows.readField)
	s := bind.RuleScope(relation)
	r.Add(w.Expr(b.Operands(s, n.GetWhereClause())))
	for _, action := range n.GetActions() {
		returned, ran := w.runStatement(b.Statement(action, s))
		if r.Add(ran); action.GetSelectStmt() != nil {
			continue
		}
		for i, definition := range relation.Columns { // its RETURNING list stands in for them
			carried := returned.flow
			if !hasWildcard(returned.fields) {
				if i >= len(returned.fields) {
					break
				}
				carried = returned.fields[i].flow
			}
			if held := columnHolder(relation, definition.Name); relation.Kind == schema.View {
				w.C.Notes.store(held, carried)
			} else { // a table's column carries only its own class
				w.C.Move(&r, carried, held.column, w.C.LabelsOf(relation, definition.Name))
			}
		}
	}
	r.Add(rows.firing)
	return r
}
