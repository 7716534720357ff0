package effects

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// The server runs some code that no row asks for. Whenever it loads a table's check, index, partition key or statistics
// into its relation cache, it computes the calls in them that claim to be immutable.

// CallingExpressions returns a relation's expressions that may call a user's code, whose names are all qualified except
// for those of temporary types.
func CallingExpressions(relation *schema.Relation) (found []schema.Expression) {
	calls := func(sql string) bool {
		return strings.Contains(sql, ".") || relation.Temporary && strings.Contains(sql, "::")
	}
	for _, e := range relation.Expressions {
		if e.Kind != schema.Policy && calls(e.SQL) {
			found = append(found, e)
		}
	}
	for _, c := range relation.Columns {
		if c.Generated && calls(c.Default) {
			found = append(found, schema.Expression{Kind: schema.Generation, Name: c.Name, SQL: c.Default})
		}
	}
	return found
}

// Load counts what the server may compute when it opens a relation, with its partitions and their parents. rebuilds
// says that it may also compute the indexes and generated columns anew.
func (c Context) Load(relation *schema.Relation, rebuilds bool) Result {
	live := c.a.Env.Schema
	alone := relation.Parents == nil && live.Children(relation.OID) == nil
	if schema.IsBuiltin(relation.OID) || alone && !rebuilds && !relation.LacksExpressions && CallingExpressions(relation) == nil {
		return Result{}
	}
	return c.apply(c.InText("").Aside().summarize(subject{kind: "load", relation: relation, detail: strconv.FormatBool(rebuilds)}, func(c Context, s *summary) {
		tables := live.InheritanceTree(relation)
		for parent := live.PartitionParent(relation); parent != nil; parent = live.PartitionParent(parent) {
			tables = append(tables, parent)
		}
		var done Set[string]
		for _, table := range tables {
			if table.LacksExpressions {
				s.result.Add(c.locked(bind.NameOf(table).String()))
			}
			for i := 0; rebuilds && i < len(table.Columns); i++ {
				s.result.Add(c.supportFunctions(table.Columns[i].Type))
			}
			for _, e := range CallingExpressions(table) {
				if !done.Add(fmt.Sprint(e.Kind, e.SQL)) {
					continue
				}
				if code := c.OverRow(table, e).Result; rebuilds && e.Kind != schema.Check {
					s.result.Add(code)
				} else {
					s.result.Add(c.Fold(code, e.Name+" on "+bind.NameOf(table).String()))
				}
			}
		}
	}), nil)
}

// supportFunctions counts the functions by which the server sorts, indexes and samples the values of a type.
func (c Context) supportFunctions(oid schema.OID) (r Result) {
	live := c.a.Env.Schema
	t := live.Type(oid)
	if t == nil || schema.IsBuiltin(oid) || !c.a.Env.Budget.Spend(1) {
		return r
	}
	for _, function := range t.Support {
		r.Add(Within("type "+t.Name, c.CallOID(function, nil)))
	}
	r.Add(c.supportFunctions(t.Element))
	if row := live.Relation(t.Relation); t.Kind == schema.Composite && row != nil {
		for _, column := range row.Columns {
			r.Add(c.supportFunctions(column.Type))
		}
	}
	return r
}

// loadWithKeys is Load for a written table and those at the other end of its foreign keys, on which the checks plan queries.
func (c Context) loadWithKeys(relation *schema.Relation) (r Result) {
	live := c.a.Env.Schema
	r.Add(c.Load(relation, false))
	for _, key := range slices.Concat(relation.ForeignKeys, live.Referrers(relation.OID)) {
		for _, oid := range []schema.OID{key.Table, key.Target} {
			if other := live.Relation(oid); other != nil && other != relation {
				r.Add(c.Load(other, false))
			}
		}
	}
	return r
}

// Fold counts the immutable calls in some code that does not run otherwise.
func (c Context) Fold(code Result, what string) (r Result) {
	code.Effects.walk(func(p part) bool {
		if p.promised == schema.Immutable {
			r.addPart(part{Effects: p.Effects, within: what, promised: p.promised})
		}
		return p.promised != schema.Immutable && c.a.Env.Budget.Spend(1)
	})
	return r
}

// Rebuild returns what VACUUM, ANALYZE, REINDEX or CLUSTER of some relations may compute.
func (c Context) Rebuild(relations []*schema.Relation) (r Result) {
	for _, relation := range relations {
		r.Add(c.Load(relation, true))
	}
	return r
}

// AllRelations returns the relations that are not built in, in order of OID.
func (a *Analysis) AllRelations() []*schema.Relation {
	var all Set[*schema.Relation]
	for relation := range a.Env.Schema.Relations() {
		if !schema.IsBuiltin(relation.OID) {
			all.Add(relation)
		}
	}
	return ByOID(all)
}
