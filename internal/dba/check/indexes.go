package check

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// index is a valid one. Its texts are as the server prints them.
type index struct {
	Table      schema.OID
	Columns    []string // of its keys; "" for an expression
	Expression string   // its first key, if that is one
	Collation  schema.OID
	Predicate  string
	IsUnique   bool
	HasEquals  bool // it is a B-tree or a hash index
}

// indexes are those of each table.
type indexes struct {
	live *schema.Schema
	of   map[schema.OID][]index
}

func (c *checker) readIndexes(ctx context.Context) (indexes, error) {
	rows, _ := c.store.Pool().Query(ctx, `
		SELECT indrelid,
		       ARRAY(SELECT coalesce((SELECT attname::text FROM pg_attribute WHERE attrelid = indrelid AND attnum = indkey[n]), '')
		             FROM generate_series(0, indnkeyatts - 1) n ORDER BY n),
		       CASE WHEN indkey[0] = 0 THEN coalesce(pg_get_indexdef(indexrelid, 1, false), '') ELSE '' END, indcollation[0],
		       coalesce(pg_get_expr(indpred, indrelid), ''), indisunique, amname IN ('btree', 'hash')
		FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
		WHERE indisvalid AND indrelid >= $1`, schema.FirstUserOID) // rows carries the error too
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[index])
	found := indexes{c.live, map[schema.OID][]index{}}
	for _, i := range all {
		found.of[i.Table] = append(found.of[i.Table], i)
	}
	return found, err
}

// has reports whether a table has a usable index, or each of its partitions does. One that can have none needs none.
func (x indexes) has(r *schema.Relation, isUsable func(index) bool) bool {
	switch {
	case r.Kind == schema.View, r.Kind == schema.ForeignTable, slices.ContainsFunc(x.of[r.OID], isUsable):
		return true
	case r.Kind == schema.PartitionedTable:
		return !slices.ContainsFunc(x.live.Children(r.OID), func(child schema.OID) bool { return !x.has(x.live.Relation(child), isUsable) })
	}
	return false
}

// findsKey reports whether the index starts with a key's columns in any order, perhaps among those that a route's `when`
// reads, or is unique in some of them.
func (i index) findsKey(key, ofWhen []string) bool {
	missing := slices.Clone(key)
	for _, name := range i.Columns {
		if !slices.Contains(key, name) && !slices.Contains(ofWhen, name) {
			return false
		}
		if missing = slices.DeleteFunc(missing, func(m string) bool { return m == name }); len(missing) == 0 {
			return true
		}
	}
	return i.IsUnique && i.Predicate == ""
}

// findsAlias reports whether the index serves a comparison of [route.Folded] values.
func (i index) findsAlias(column *schema.Column) bool {
	const defaultCollation = 100
	plain := strings.NewReplacer(`"`, "", "(", "", ")", "", "::text", "", "TRIM(BOTH FROM ", "btrim")
	name := plain.Replace(column.Name)
	return i.HasEquals && plain.Replace(i.Expression) == "lowerbtrim"+name &&
		(i.Collation == column.Collation || column.Collation == 0 && i.Collation == defaultCollation) &&
		(i.Predicate == "" || plain.Replace(i.Predicate) == name+" IS NOT NULL")
}

// createIndex returns the statement that does not block the application's writes, where PostgreSQL has one.
func createIndex(r *schema.Relation, keys string) string {
	if r.Kind == schema.PartitionedTable {
		return "CREATE INDEX ON " + nameOf(r).String() + " (" + keys + ")"
	}
	return "CREATE INDEX CONCURRENTLY ON " + nameOf(r).String() + " (" + keys + ")"
}

// checkIndexes finds the steps of a route, and the lookups of a name, that would read a whole table.
func (c *checker) checkIndexes(ctx context.Context) error {
	x, err := c.readIndexes(ctx)
	if err != nil {
		return err
	}
	reported := map[string]bool{}
	needAlias := func(r *schema.Relation, column *schema.Column, line int, cost string) {
		value := sqltext.QuoteIfNeeded(column.Name)
		if base := c.live.Base(column.Type).OID; base != schema.Text && base != schema.Varchar {
			value += "::text"
		}
		create := createIndex(r, "lower(btrim("+value+"))")
		if !reported[create] && !x.has(r, func(i index) bool { return i.findsAlias(column) }) {
			reported[create] = true
			c.add(Warning, "no_index", line, "%s is compared without regard to case and spaces, which no index serves, so %s; run %s", columnOf(r, column.Name), cost, create)
		}
	}
	needKey := func(r *schema.Relation, columns []*schema.Column, when *route.Condition, line int) {
		key := route.NamesOf(columns)
		switch {
		case x.has(r, func(i index) bool { return i.findsKey(key, route.NamesOf(when.Columns())) }):
		case len(key) == 1:
			c.add(Warning, "no_index", line, "%s leads to the subject and starts no index, so finding one person's rows reads the whole table; run CREATE INDEX ON %s (%s)",
				columnOf(r, key[0]), nameOf(r), sqlList(key))
		default:
			c.add(Warning, "no_index", line, "the key (%s) of %s leads to the subject and starts no index, so finding one person's rows reads other people's too; run %s",
				sqlList(key), nameOf(r), createIndex(r, sqlList(key)))
		}
	}

	all, _ := c.snapshot.People()
	for i, people := range all {
		for _, alias := range people.Aliases {
			needAlias(alias.Table, alias.Columns[0], c.cfg.Classification.People[i].Line, "each lookup of a name reads the whole table, and a route to it may do so for each row")
		}
	}
	for _, way := range c.routes() {
		switch {
		case way.Links == nil || len(way.Links) == 1 && way.Links[0].Match == route.Equal:
			needKey(way.table, way.Columns, way.When, way.line)
		case !way.IsName: // no index finds a column's ids and aliases at once
			needAlias(way.table, way.Columns[0], way.line, "finding one person's rows reads the whole table")
		}
		for _, link := range way.Links {
			if link.Match == route.Equal && !way.IsName { // the people's own entry covers their ids and aliases
				needKey(link.Table, link.Columns, nil, way.line)
			}
		}
	}
	return nil
}
