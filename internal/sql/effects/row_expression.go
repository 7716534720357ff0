package effects

import (
	"fmt"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// The server computes checks, index keys, generated columns and statistics from columns that a statement never names.
// Those count where the outcome could tell of their values, or an error print them.

// RowExpression is what one such expression does, apart from reading its row.
type RowExpression struct {
	Result
	Reads []string
	// Quotes is set where it can fail with an error that prints a value. For Unsteady, see traits.Unsteady.
	Quotes, Unsteady bool
	runsBody         bool
}

// OverRow evaluates an expression that belongs to a relation.
func (c Context) OverRow(relation *schema.Relation, e schema.Expression) RowExpression {
	key := subject{kind: "row expression", relation: relation, detail: string(rune('0'+e.Kind)) + e.Name + "\x00" + e.SQL}
	s := c.InText("").Aside().summarize(key, func(c Context, s *summary) {
		what := e.Name + " on " + bind.NameOf(relation).String()
		code := c.StoredExpr(e.SQL, what, overRow(relation), func(c Context, _ *bind.Row, name string) Result {
			s.columns = append(s.columns, name)
			return Result{Flow: c.ReadColumns(relation, name).Flow} // for code that stores it
		})
		if e.Kind == schema.IndexExpression || e.Kind == schema.PartitionKey {
			code = c.keptBySession(what, code)
		}
		s.result = Within(what, code)
	})
	x := RowExpression{Result: c.apply(s, nil), Reads: s.columns}
	facts := c.Inspect(x.Result)
	x.Quotes, x.Unsteady, x.runsBody = facts.Traits.Has(traits.Quotes) || facts.Opaque != "", facts.Traits.Has(traits.Unsteady), facts.Traits.Has(traits.RunsBody)
	return x
}

// Recheck returns what the server does when a column's type changes: it checks the column's constraints again, and
// builds its indexes anew.
func (c Context) Recheck(relation *schema.Relation, column string) (r Result) {
	writer{c, &r}.rowExpressions(Change{Relation: relation, Event: schema.OnUpdate, Sets: []Assignment{{Column: column}}}, false, &Set[string]{})
	c.Notes.Written.Add(relation)
	return r
}

// rowExpressions adds what is computed from each new row, unless it is in done. arriving says that the row may come from
// another partition, and meet them for the first time.
func (w writer) rowExpressions(change Change, arriving bool, done *Set[string]) {
	relation, env := change.Relation, w.c.a.Env
	var computed []schema.Expression
	predicates := map[string]string{}
	for _, e := range relation.Expressions {
		if e.Kind != schema.Policy && e.Kind != schema.Statistics {
			computed = append(computed, e)
		}
		if e.Predicate {
			predicates[e.Name] = e.SQL
		}
	}
	for _, column := range relation.Columns {
		if column.Generated {
			computed = append(computed, schema.Expression{Name: column.Name, SQL: column.Default})
			w.r.Add(w.c.usePart(TypeUse{Type: column.Type, Converts: true}))
		}
	}
	for _, e := range computed {
		key := fmt.Sprint(e.Kind, e.SQL, "\x00", predicates[e.Name])
		if e.Unproven || env.Catalog.Classified(relation.OID) && relation.Kind == schema.Table && env.Schema.PartitionParent(relation) == nil {
			key = fmt.Sprint(key, relation.OID) // a child table's own columns have their own classes
		}
		if done.Add(key) {
			w.overNewRow(change, e, predicates[e.Name], arriving)
		}
	}
}

// overNewRow adds one expression over a changed row. predicate is that of its index.
func (w writer) overNewRow(change Change, e schema.Expression, predicate string, arriving bool) {
	x := w.c.OverRow(change.Relation, e)
	isKey := func(deferred bool) bool {
		return slices.ContainsFunc(change.Relation.Keys, func(key schema.Key) bool { return key.Name == e.Name && (key.Deferrable || !deferred) })
	}
	if isKey(true) && x.runsBody { // the commit computes it again
		w.r.AddTraits(traits.Defers)
		x.Result = w.c.Forbid(traits.AnySetting|traits.ChangesSchema, "index "+e.Name, x.Result)
	}
	w.r.Add(x.Result)
	readsChanged := slices.ContainsFunc(x.Reads, change.changes)
	// An expression that has held for a row holds again, unless it is now asked something else.
	tells := readsChanged && (e.Kind == schema.Check || x.Quotes) || x.Unsteady ||
		x.Quotes && (e.Unproven || slices.ContainsFunc(syntax.NamesIn(predicate), change.changes))
	// A collision holds what one column gives a key against what the others have given it in other rows.
	collides := e.Kind == schema.IndexExpression && !e.Predicate && isKey(false) && readsChanged
	if arriving || collides || change.Event == schema.OnUpdate && tells {
		w.r.Add(w.c.ReadColumns(change.Relation, x.Reads...))
	}
}

// partitionBounds adds the keys above a partition, against which its rows are checked.
func (w writer) partitionBounds(change Change) {
	live := w.c.a.Env.Schema
	for parent := live.PartitionParent(change.Relation); parent != nil; parent = live.PartitionParent(parent) {
		for _, e := range parent.Expressions {
			if e.Kind == schema.PartitionKey {
				w.overNewRow(change, e, "", false)
			}
		}
	}
}
