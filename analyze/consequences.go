package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// consequences analyses what the server runs because rows change: constraints, indexes, generated
// columns, triggers, rules and foreign keys' actions.
func (a *analysis) consequences(c change, family []*schema.Relation) {
	saved, links := a.marks, len(a.links)
	defer func() { a.marks, a.links = saved, a.links[:links] }()
	// An UPDATE that moves a row to another partition deletes and inserts it. A trigger can make it do so.
	// What one trigger fills can also set off another, so they are analysed until nothing more is filled.
	fires := c.event
	for filled := -1; filled < len(a.refilled); {
		if filled = len(a.refilled); a.movesRows(c, family) {
			fires |= schema.OnInsert | schema.OnDelete
		}
		a.reactions(c, family, fires)
	}
	if c.event&(schema.OnInsert|schema.OnUpdate) != 0 { // once it is known what the triggers fill
		once := firstTime()
		for _, member := range family {
			a.expressions(change{relation: member, event: c.event, sets: c.sets}, fires != c.event && member != c.relation, once)
		}
		a.partitionBounds(c)
	}
	for _, rule := range c.relation.Rules {
		if rule.Events&c.event != 0 {
			a.rule(c, rule)
		}
	}
}

// firstTime returns a function that reports each key once, since partitions repeat what their parent has.
func firstTime() func(key string) bool {
	done := map[string]bool{}
	return func(key string) bool {
		first := !done[key]
		done[key] = true
		return first
	}
}

// reactions analyses the triggers and foreign keys' actions that a change sets off.
func (a *analysis) reactions(c change, family []*schema.Relation, fires schema.Events) {
	once := firstTime()
	for _, member := range family {
		own := change{relation: member, event: c.event, sets: c.sets, fires: fires}
		for _, trigger := range member.Triggers {
			inherited := member != c.relation && c.relation.Kind == schema.PartitionedTable && !a.catalog.Classified(member.OID)
			if trigger.Events&fires != 0 && (once(withoutTable(trigger, member)) || !inherited) {
				a.trigger(own, trigger)
			}
		}
		for _, key := range a.schema.Referrers(member.OID) {
			a.referentialAction(own, key)
		}
	}
}

// withoutTable returns a text that a partition's trigger shares with those that it is a copy of.
func withoutTable(trigger schema.Trigger, on *schema.Relation) string {
	name := nameOf(on)
	table := " ON " + sqltext.QuoteIfNeeded(name.Schema) + "." + sqltext.QuoteIfNeeded(name.Name) + " "
	return trigger.Name + "\x00" + strings.Replace(trigger.Definition, table, " ", 1)
}

func (a *analysis) movesRows(c change, family []*schema.Relation) bool {
	changesKey := func(e schema.Expression) bool {
		return e.Kind == schema.PartitionKey && slices.ContainsFunc(namesIn(e.SQL), func(name string) bool { return a.changes(c, name) })
	}
	return c.event == schema.OnUpdate && c.relation.Kind == schema.PartitionedTable &&
		slices.ContainsFunc(family, func(member *schema.Relation) bool { return slices.ContainsFunc(member.Expressions, changesKey) })
}

// mentions reports whether a deparsed expression has a name in it.
func mentions(sql, name string) bool { return slices.Contains(namesIn(sql), name) }

func namesIn(sql string) []string {
	tokens := sqltext.Tokenize(sql, false)
	var names []string
	for i := range tokens.Len() {
		if name := tokens.Name(i); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// readNamed counts a use of some of a relation's columns.
func (a *analysis) readNamed(relation *schema.Relation, names []string) *flow {
	var m matches
	scans := len(a.scans)
	columns := a.columnsOf(relation)
	a.scans = a.scans[:scans]
	for _, name := range names {
		m.among(columns, name)
	}
	return a.readAll(m.columns).flow
}

// referentialAction analyses what a foreign key does to the rows that refer to the changed ones.
func (a *analysis) referentialAction(c change, key schema.ForeignKey) {
	referring := a.schema.Relation(key.Table)
	action := key.OnDelete
	if c.event == schema.OnUpdate {
		action = key.OnUpdate
	}
	applies := c.event == schema.OnDelete || c.event == schema.OnUpdate && slices.ContainsFunc(key.TargetColumns, func(name string) bool { return a.changes(c, name) })
	if !applies || referring == nil || !changesRows(action) {
		return
	}
	step := a.stepOf(referring, c.event, key.Name)
	if a.cascading[step] {
		return
	}
	defer a.cascade(step)()
	next := change{relation: referring, event: schema.OnDelete}
	if c.event == schema.OnUpdate || action != schema.Cascade {
		next.event = schema.OnUpdate
		for i, name := range key.Columns {
			set := assignment{column: name, defaulted: action == schema.SetDefault}
			for _, changed := range c.sets {
				if action == schema.Cascade && changed.column == key.TargetColumns[i] {
					set.flow = changed.flow
				}
			}
			next.sets = append(next.sets, set)
		}
	}
	if action == schema.Cascade && a.followsSubject(c, key) {
		a.idly(func() { a.write(next) })
		return
	}
	a.out.include(a.aside("the action of foreign key "+key.Name, func() { a.write(next) }))
}

// lockedBy counts the foreign keys that refer to a table. Their checks lock its rows, so that its xmax can be
// matched with the xmin of the row that holds the key.
func (a *analysis) lockedBy(relation *schema.Relation) {
	for _, member := range a.family(relation) {
		for _, key := range a.schema.Referrers(member.OID) {
			if referring := a.schema.Relation(key.Table); referring != nil {
				a.out.include(a.aside("foreign key "+key.Name+", whose locks show in xmax", func() { a.readNamed(referring, key.Columns) }))
			}
		}
	}
}

// followsSubject reports whether the referring rows belong to the same people as the filtered rows that
// they refer to.
func (a *analysis) followsSubject(c change, key schema.ForeignKey) bool {
	route, target := a.catalog.Route(key.Table), c.relation
	filters := func(column schema.Column) bool { // only the write of a protected column is sure to
		return (c.event == schema.OnDelete || c.assigns(column.Name)) &&
			slices.ContainsFunc(a.catalog.Labels(target.OID, column.Name), func(l catalog.Label) bool { return l.Class.Protected() })
	}
	return route.Kind == catalog.SubjectReferences && route.Other == target.OID && slices.ContainsFunc(target.Columns, filters) &&
		includesRoute(key, route)
}

// includesRoute reports whether a foreign key ties the columns of a `via` key together, and perhaps others.
func includesRoute(key schema.ForeignKey, route catalog.Route) bool {
	i := slices.Index(key.Columns, route.Column)
	return key.Target == route.Other && i >= 0 && key.TargetColumns[i] == route.OtherColumn
}

func (a *analysis) rule(c change, rule schema.Rule) {
	step := a.stepOf(c.relation, c.event, "rule "+rule.Name)
	if a.marksRows = true; a.cascading[step] { // its actions are joined to the statement's own query
		a.comesAgain(c)
		return
	}
	defer a.cascade(step)()
	what := step.name + " on " + nameOf(c.relation).String()
	// A rule's actions become statements of their own, which the filter and its write check do not cover.
	a.unfilterable(what + " rewrites the statement")
	a.out.include(a.aside(what, func() {
		a.stored(rule.Definition, what, func(statement *pg.Node) { a.ruleBody(c, statement.GetRuleStmt(), nil) })
	}))
}

func (a *analysis) ruleBody(c change, n *pg.RuleStmt, outer *scope) {
	version := func(name string, isNew bool) entry {
		return visible(&item{name: name, aliased: true, rowType: c.relation.RowType, columns: a.newTriggerRow(c, isNew).columns(a)})
	}
	s := rowScope(outer, version("old", false), version("new", true))
	a.operands(s, n.GetWhereClause())
	for _, action := range n.GetActions() {
		returned := a.readAll(a.statement(action, s)).fields
		if action.GetSelectStmt() != nil {
			continue
		}
		for i, definition := range c.relation.Columns { // its RETURNING list stands in for them
			if source := a.at(returned, i); source != nil && c.relation.Kind == schema.View {
				a.stage(catalog.ColumnName{Table: nameOf(c.relation), Column: definition.Name}).add(source.flow)
			} else if source != nil { // a table's column carries only its own class
				a.moveTo(nameOf(c.relation), definition.Name, a.labelsOf(c.relation, definition.Name), source.flow)
			}
		}
	}
}
