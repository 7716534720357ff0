package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// The server computes checks, index keys, generated columns and statistics from columns that a statement
// never names. Those count where the outcome could tell of their values, or an error print them.

// rowExpression is what one such expression does.
type rowExpression struct {
	effects *effects
	reads   []string
	// quotes: it can fail, with an error that prints a value. unsteady: see traits.Unsteady.
	quotes, unsteady bool
}

func (a *analysis) overRow(relation *schema.Relation, e schema.Expression) (found rowExpression) {
	row := make([]*column, len(relation.Columns))
	for i, definition := range relation.Columns {
		row[i] = newColumn(definition.Name, value{typ: definition.Type})
		row[i].load = func() {
			found.reads = append(found.reads, definition.Name)
			a.collect(func() { row[i].flow = a.readNamed(relation, []string{definition.Name}) }) // for code that stores it
		}
	}
	what := e.Name + " on " + nameOf(relation).String()
	found.effects = a.aside(what, func() {
		if s := tableScope(relation, row); e.Kind == schema.IndexExpression || e.Kind == schema.PartitionKey {
			a.keptExpression(e.SQL, what, s)
		} else {
			a.storedExpr(e.SQL, what, s)
		}
	})
	summary := a.inspect(found.effects)
	found.quotes = summary.Internal.Traits.Has(traits.Quotes) || summary.Opaque != ""
	found.unsteady = summary.Internal.Traits.Has(traits.Unsteady)
	return found
}

// expressions analyses what is computed from each new row. arriving says that the row may come from
// another partition, and meet them for the first time.
func (a *analysis) expressions(c change, arriving bool, once func(string) bool) {
	var computed []schema.Expression
	predicates := map[string]string{}
	for _, e := range c.relation.Expressions {
		if e.Kind != schema.Policy && e.Kind != schema.Statistics {
			computed = append(computed, e)
		}
		if e.Predicate {
			predicates[e.Name] = e.SQL
		}
	}
	for _, column := range c.relation.Columns {
		if column.Generated {
			computed = append(computed, schema.Expression{Name: column.Name, SQL: column.Default})
			a.coerce(column.Type)
		}
	}
	for _, e := range computed {
		key := numbered(e.SQL+"\x00"+predicates[e.Name], int(e.Kind))
		if e.Unproven || a.catalog.Classified(c.relation.OID) && c.relation.Kind == schema.Table && a.schema.PartitionParent(c.relation) == nil {
			key = numbered(key, int(c.relation.OID)) // an heir's own columns have their own classes
		}
		if once(key) {
			a.overNewRow(c, e, predicates[e.Name], arriving)
		}
	}
}

// overNewRow analyses one expression over a changed row. predicate is that of its index.
func (a *analysis) overNewRow(c change, e schema.Expression, predicate string, arriving bool) {
	x := a.overRow(c.relation, e)
	a.out.include(x.effects)
	changed := func(name string) bool { return a.changes(c, name) }
	// An expression that has held for a row holds again, unless it is now asked something else.
	tells := func() bool {
		return slices.ContainsFunc(x.reads, changed) && (e.Kind == schema.Check || x.quotes) ||
			x.quotes && (e.Unproven || slices.ContainsFunc(namesIn(predicate), changed)) || x.unsteady
	}
	isKey := func(deferred bool) bool {
		return slices.ContainsFunc(c.relation.Keys, func(key schema.Key) bool { return key.Name == e.Name && (key.Deferrable || !deferred) })
	}
	if isKey(true) && a.inspect(x.effects).Internal.Traits.Has(traits.RunsBody) { // the commit computes it again
		a.out.traits |= traits.Defers
		a.leavesSettings(x.effects, "index "+e.Name, anySetting|traits.ChangesSchema)
	}
	// A collision holds what one column gives a key against what the others have given it in other rows.
	collides := e.Kind == schema.IndexExpression && !e.Predicate && isKey(false) && slices.ContainsFunc(x.reads, changed)
	if arriving || collides || c.event == schema.OnUpdate && tells() {
		a.readNamed(c.relation, x.reads)
	}
}

// changes reports whether a column may get a new value: from the statement, a trigger, or its sources.
func (a *analysis) changes(c change, name string) bool {
	top := a.schema.PartitionRoot(c.relation)
	return c.affects(name, func(name string) bool { return c.assigns(name) || a.refilled[tableColumn{top, name}] })
}

// filledByServer reports whether an inserted row's column gets a value that the client cannot know.
func (a *analysis) filledByServer(c change, name string) bool {
	unknown := func(name string) bool {
		definition := c.relation.Column(name)
		if definition == nil || definition.Generated {
			return false
		}
		computes := definition.Identity || strings.Contains(definition.Default, "(")
		for t := a.schema.Type(definition.Type); t != nil && t.Kind == schema.Domain; t = a.schema.Type(t.Element) {
			computes = computes || strings.Contains(t.Default, "(")
		}
		return computes || a.changes(c, name)
	}
	return c.affects(name, unknown)
}

// affects reports whether a column is set, or generated from one that is.
func (c *change) affects(name string, set func(string) bool) bool {
	definition := c.relation.Column(name)
	return definition != nil && (set(name) || definition.Generated && slices.ContainsFunc(namesIn(definition.Default), set))
}

// partitionBounds analyses the keys above a partition, against which its rows are checked.
func (a *analysis) partitionBounds(c change) {
	for member := a.schema.PartitionParent(c.relation); member != nil; member = a.schema.PartitionParent(member) {
		for _, e := range member.Expressions {
			if e.Kind == schema.PartitionKey {
				a.overNewRow(c, e, "", false)
			}
		}
	}
}

// vacuum analyses VACUUM and ANALYZE. Unlike an index, an extended statistics object has never been tried on the rows.
func (a *analysis) vacuum(n *pg.VacuumStmt) {
	var named []*pg.RangeVar
	for _, node := range n.GetRels() {
		named = append(named, node.GetVacuumRelation().GetRelation())
	}
	relations := a.maintains(named...)
	if n.GetIsVacuumcmd() && !hasOption(n.GetOptions(), "analyze") {
		return
	}
	for _, relation := range relations {
		for _, e := range relation.Expressions {
			if e.Kind != schema.Statistics {
				continue
			}
			if x := a.overRow(relation, e); x.quotes || x.unsteady {
				a.out.include(x.effects)
				a.out.include(a.aside("statistics "+e.Name, func() { a.readNamed(relation, x.reads) }))
			}
		}
	}
}
