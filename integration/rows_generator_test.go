package integration

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	rowsSeed  = flag.Uint64("rows.seed", 1, "the seed of TestRowsGenerated")
	rowsCount = flag.Int("rows.count", 260, "how many statements TestRowsGenerated makes")
)

func TestRowsGenerated(t *testing.T) {
	d, all := newRowsDifferential(t), rowsVariants()
	d.antiJoins = map[string]bool{}
	for i := range *rowsCount {
		// Each statement runs under every plan, and the other choices rotate.
		variants := []rowsVariant{all[0]}
		for j, plan := range rowsPlans {
			v := all[(i+3*j)%len(all)]
			v.plan = plan
			variants = append(variants, v)
		}
		c := rowsGenerate(rand.New(rand.NewPCG(*rowsSeed, uint64(i))), rowsRelations)
		t.Run(strconv.Itoa(i), func(t *testing.T) { d.compare(t, &c, variants) })
	}
	wantAtMost(t, 33, len(d.antiJoins), *rowsCount, "statements: "+antiJoin)
}

// rowsColumn is a column, and what reading it touches.
type rowsColumn struct {
	name  string
	table string // "" if it touches nothing protected
	scope string // that covers it besides all_data
}

// rowsRelation is anything to select from. On visible rows, code is NULL or the text of a small number,
// and n is NULL or small and positive; on hidden rows both are poison. Generated expressions may rely on that.
type rowsRelation struct {
	name             string // its alias, once it is in a FROM list
	id, ref, code, n rowsColumn
	writable         bool
}

func rowsTable(name, label, ref, n, scope string) rowsRelation {
	return rowsRelation{
		name: name, id: rowsColumn{name: "id"}, ref: rowsColumn{name: ref},
		code: rowsColumn{"code", label, ""}, n: rowsColumn{n, label, scope}, writable: true,
	}
}

func rowsDerived(name string) rowsRelation {
	return rowsTable(name, "", "ref", "n", "").readOnly()
}

func (r rowsRelation) readOnly() rowsRelation {
	r.writable = false
	return r
}

var rowsRelations = []rowsRelation{
	rowsTable("customers", "customers", "referrer_id", "age", "analytics_only"),
	rowsTable(`public."customers"`, "customers", "address_id", "age", "analytics_only"),
	rowsTable("orders", "orders", "customer_id", "qty", "analytics_only"),
	rowsTable("ONLY (orders)", "orders", "customer_id", "qty", "analytics_only"),
	rowsTable("items", "items", "order_id", "amount", ""),
	rowsTable("parcels", "parcels", "id", "weight", ""),
	rowsTable("addresses", "addresses", "id", "storey", "").readOnly(), // a foreign key refers to it
	rowsTable("geocodes", "geocodes", "address_id", "height", ""),
	rowsTable("members", "members", "id", "points", ""),
	rowsTable("accounts", "accounts", "id", "balance", ""),
	rowsTable("devices", "devices", "id", "battery", ""),
	rowsTable("events", "events", "id", "score", ""),
	rowsTable("events_2025", "events", "id", "score", ""),
	rowsTable("contacts *", "contacts", "id", "calls", ""),
	rowsTable("ONLY contacts", "contacts", "id", "calls", ""),
	rowsTable("directory", "customers", "id", "age", "analytics_only").readOnly(),
	rowsTable("gold_directory", "customers", "id", "age", "analytics_only").readOnly(),
	rowsTable("mailing", "mailing", "id", "age", "").readOnly(),
	{name: "purchases", id: rowsColumn{name: "id"}, ref: rowsColumn{name: "order_id"}, code: rowsColumn{"code", "orders", ""}, n: rowsColumn{name: "id"}},
	{
		name: "spending", id: rowsColumn{name: "customer_id"}, ref: rowsColumn{name: "orders"},
		code: rowsColumn{"units::text", "orders", "analytics_only"}, n: rowsColumn{"units::int", "orders", "analytics_only"},
	},
}

// rowsGenerator writes one statement whose result does not depend on the plan, and notes what it touches.
type rowsGenerator struct {
	random    *rand.Rand
	relations []rowsRelation
	heading   rowsHeading
	ctes      []string
	names     int
}

func rowsGenerate(random *rand.Rand, relations []rowsRelation) rowsCase {
	g := &rowsGenerator{random: random, relations: relations, heading: rowsDefaultHeading()}
	sql := g.choose(g.report, g.report, g.report, func() string { return g.query(2, nil) }, g.write)
	if g.ctes != nil {
		sql = "WITH " + strings.Join(g.ctes, ",\n") + "\n" + sql
	}
	return rowsCase{steps: []string{sql}, rowsHeading: g.heading}
}

func rowsPick[T any](g *rowsGenerator, from ...T) T { return from[g.random.IntN(len(from))] }

func (g *rowsGenerator) choose(from ...func() string) string { return rowsPick(g, from...)() }

func (g *rowsGenerator) newName() string {
	g.names++
	return rowsPick(g, "t", "k", "é") + strconv.Itoa(g.names)
}

func (g *rowsGenerator) touch(column rowsColumn) string {
	if column.table != "" {
		if !slices.Contains(g.heading.tables, column.table) {
			g.heading.tables = append(g.heading.tables, column.table)
		}
		g.heading.needs = append(g.heading.needs, []string{column.scope})
	}
	return column.name
}

// fill picks a template and replaces each placeholder: {key}, {code} and {n} by such a column of any relation in
// scope, {number} and {test} by an expression, and {from} and {query} by what those methods return.
func (g *rowsGenerator) fill(depth int, scope []rowsRelation, templates ...string) string {
	var sql strings.Builder
	for rest := rowsPick(g, templates...); ; {
		text, tail, found := strings.Cut(rest, "{")
		if sql.WriteString(text); !found {
			return sql.String()
		}
		var placeholder string
		placeholder, rest, _ = strings.Cut(tail, "}")
		switch r := rowsPick(g, scope...); placeholder {
		case "key":
			sql.WriteString(r.name + "." + rowsPick(g, r.id, r.ref).name)
		case "code":
			sql.WriteString(r.name + "." + g.touch(r.code))
		case "n":
			sql.WriteString(r.name + "." + g.touch(r.n))
		case "number":
			sql.WriteString(g.number(scope))
		case "test":
			sql.WriteString(g.test(depth, scope))
		case "from":
			from, _ := g.from(depth-1, scope)
			sql.WriteString(from)
		case "query":
			sql.WriteString(g.query(depth-1, scope))
		}
	}
}

// number is an integer expression, which mostly fails on a hidden row.
func (g *rowsGenerator) number(scope []rowsRelation) string {
	return g.fill(0, scope, "{key}", "{n}", "{code}::int % 10", "CAST({code} AS int) / 100", "100 / {n}", "{key} % {n}",
		"as_number({code}) % 7", "(ARRAY[1, 2, 3])[{code}::int % 3 + 1]", "length(substr('abcdef', 1, {n} - 1))", "ceil(ln({n}))::int",
		"CASE WHEN {key} > 2 THEN 60 / {n} ELSE {key} END", "coalesce({code}::int, 0) % 5",
		"(SELECT p.id FROM products p WHERE p.shelf = {n})")
}

func (g *rowsGenerator) test(depth int, scope []rowsRelation) string {
	switch roll := g.random.IntN(10); {
	case roll < 2:
		return g.fill(0, scope, "({test} OR {test})", "({key} = 9 AND {test} OR {key} < 3)", "({test} AND {test})", "({test}) IS NOT FALSE")
	case roll < 5 && depth > 0:
		return g.fill(depth, scope, "EXISTS (SELECT *{from})", "EXISTS (SELECT FROM products p WHERE p.id = 2 AND p.id <= {key} AND p.shelf <= {number})",
			"NOT EXISTS (SELECT{from})", "{number} IN (SELECT id FROM ({query}) q)",
			"{key} NOT IN (SELECT 100 / n FROM ({query}) q WHERE n > 0)", "{number} <= (SELECT max(code::int) FROM ({query}) q)",
			"{number} >= ALL (SELECT id FROM ({query}) q)")
	default:
		return g.fill(0, scope, "{number} > 0", "{number} <> 3", "{number} <= {number}", "{number} IS NOT NULL", "{number} NOT IN (4, 5)",
			"{key} < 10", "{key} IN (1, 2, 3, 9)", "{key} BETWEEN 1 AND {number} + 5", "{code} <> '22'", "{n} < 50",
			"'1' ~ ('1|' || translate({code}, 'P', '['))", "announce({code})", "({n} IS NULL OR {n}::positive > 1)")
	}
}

// source returns one item for a FROM list. It may refer to the relations in outer.
func (g *rowsGenerator) source(depth int, outer []rowsRelation) (string, rowsRelation) {
	r, roll := rowsDerived(g.newName()), g.random.IntN(10)
	switch {
	case depth > 0 && roll < 2:
		return "(" + g.query(depth-1, outer) + ") " + r.name, r
	case depth > 0 && roll < 3:
		body, name := g.query(depth-1, nil), g.newName()
		g.ctes = append(g.ctes, name+" AS "+rowsPick(g, "", "MATERIALIZED ", "NOT MATERIALIZED ")+"("+body+")")
		return name + " " + r.name, r
	default:
		return g.aliased(rowsPick(g, g.relations...))
	}
}

func (g *rowsGenerator) aliased(r rowsRelation) (string, rowsRelation) {
	table := r.name
	r.name = g.newName()
	return table + rowsPick(g, " ", " AS ") + r.name, r
}

// from returns a FROM clause, perhaps with a WHERE clause, and the relations that it brings into scope.
func (g *rowsGenerator) from(depth int, outer []rowsRelation) (string, []rowsRelation) {
	sql, first := g.source(depth, outer)
	scope := []rowsRelation{first}
	for range g.random.IntN(depth + 2) {
		kind, visible := rowsPick(g, "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN", "CROSS JOIN", "LEFT JOIN LATERAL"), slices.Clone(scope)
		item, r := "", rowsDerived(g.newName())
		if kind == "LEFT JOIN LATERAL" {
			item = "(" + g.query(0, visible) + ") " + r.name
		} else {
			item, r = g.source(depth-1, nil)
		}
		scope = append(scope, r)
		if sql += "\n" + kind + " " + item; kind != "CROSS JOIN" {
			side := []string{"{key}", "{key}", "{code}::int % 10", "{key} + 0 / {n}"}
			sql += " ON " + g.fill(0, visible, side...) + " = " + g.fill(0, []rowsRelation{r}, side...) + g.fill(0, scope, "", " AND {test}")
		}
	}
	where := g.fill(depth, scope, "true", "{test}", "{test}")
	if outer != nil {
		where += " AND " + g.fill(0, scope, "{key}", "{number}") + rowsPick(g, " = ", " <= ") + g.fill(0, outer, "{key}", "{number}")
	}
	return " FROM " + sql + "\nWHERE " + where, scope
}

// query has the columns of rowsDerived.
func (g *rowsGenerator) query(depth int, outer []rowsRelation) string {
	if depth > 0 && g.random.IntN(4) == 0 {
		operator := rowsPick(g, "UNION", "UNION ALL", "UNION ALL", "EXCEPT", "EXCEPT ALL", "INTERSECT")
		return "(" + g.query(depth-1, outer) + ")\n" + operator + " (" + g.query(depth-1, outer) + ")"
	}
	from, scope := g.from(depth, outer)
	const plain = "{key} AS id, {key} AS ref, {code} AS code, {n} AS n"
	switch g.random.IntN(6) {
	case 0:
		return g.fill(0, scope, "SELECT {key} AS id, count(*)::int AS ref, {code} AS code, max({n}) AS n") + from +
			" GROUP BY 1, 3" + g.fill(0, scope, "", " HAVING min({number}) IS NOT NULL")
	case 1:
		return g.fill(0, scope, "SELECT "+plain) + from + " ORDER BY 1, 2, 3, 4" + rowsPick(g, " LIMIT 3", " LIMIT 5 OFFSET 1")
	default:
		return g.fill(0, scope, "SELECT "+plain, "SELECT DISTINCT "+plain,
			"SELECT {number} AS id, {key} AS ref, {code} AS code, 1 AS n",
			"SELECT {key} AS id, {key} AS ref, '7'::text AS code, 2 AS n",
			"SELECT {key} AS id, rank() OVER (ORDER BY {number})::int AS ref, {code} AS code, {n} AS n") + from
	}
}

// report is an outermost query, free to have any columns.
func (g *rowsGenerator) report() string {
	from, scope := g.from(2, nil)
	parts := rowsPick(g,
		[2]string{"{key}, {code}, {number}", ""},
		[2]string{"{key}, {key}", ""},
		[2]string{"{key}, {test}", ""},
		[2]string{"DISTINCT {number}, {key}", " ORDER BY 1 DESC, 2 LIMIT 6"},
		[2]string{"count(*), sum({number}), count({key}) FILTER (WHERE {test})", ""},
		[2]string{"{number}, count(*), array_agg(DISTINCT {code})", " GROUP BY 1 HAVING max({number}) > 0 OR count(*) > 1"},
		[2]string{"{key}, {code}, avg({number})", " GROUP BY ROLLUP (1, 2)"},
		[2]string{"{key}, sum({number}) OVER w, dense_rank() OVER w", " WINDOW w AS (PARTITION BY {number} ORDER BY {key})"},
		[2]string{"{key}, (SELECT count(*) FROM ({query}) q), generate_series(1, {number} % 3)", ""})
	return "SELECT " + g.fill(1, scope, parts[0]) + from + g.fill(0, scope, parts[1])
}

func (g *rowsGenerator) write() string {
	target := rowsPick(g, g.relations...)
	for !target.writable {
		target = rowsPick(g, g.relations...)
	}
	item, target := g.aliased(target)
	own := []rowsRelation{target}
	// Only the target's columns are stored or returned: with several matches, any one row of the other side is used.
	assignment := func() string { return g.touch(target.n) + g.fill(0, own, " = abs({number}) + 1", " = {n} + 1") }
	matching := func(keyword string) string {
		if g.random.IntN(2) == 0 {
			return g.fill(1, own, " WHERE {test}", " WHERE {test}", "")
		}
		source, r := g.source(1, nil)
		return keyword + source + g.fill(0, own, " WHERE {number} = ") + g.fill(0, []rowsRelation{r}, "{number}") +
			g.fill(1, []rowsRelation{target, r}, "", " AND {test}")
	}
	returning := func() string { return g.fill(0, own, "", " RETURNING {key}, {number}") }
	return g.choose(
		func() string { return "UPDATE " + item + " SET " + assignment() + matching(" FROM ") + returning() },
		func() string {
			g.touch(target.code) // a deletion writes every column
			return "DELETE FROM " + item + matching(" USING ") + returning()
		},
		func() string {
			g.touch(rowsColumn{table: "orders"})
			return "INSERT INTO orders (id, customer_id, code) SELECT 100 + row_number() OVER (ORDER BY code), 1, code FROM (" +
				g.query(1, nil) + ") q" + rowsPick(g, "", " RETURNING id", " ON CONFLICT DO NOTHING")
		},
		func() string {
			g.heading.since = 15
			return fmt.Sprintf("MERGE INTO %s USING (SELECT DISTINCT id FROM (%s) q) s ON s.id = %s WHEN MATCHED AND %s THEN UPDATE SET %s",
				item, g.query(1, nil), g.fill(0, own, "{number}"), g.test(0, own), assignment())
		})
}
