package integration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// generatedTables share their column names, and aliases reuse them, so that a name's meaning
// depends on every scope around it. All columns are integers, so any expression fits anywhere.
var (
	generatedTables = map[string][]string{
		"a": {"id", "x", "y", "s"},
		"b": {"id", "t", "x", "z"},
		"c": {"id", "y", "z", "s"},
	}
	generatedTableNames  = slices.Sorted(maps.Keys(generatedTables))
	generatedColumnNames = []string{"id", "x", "y", "z", "s", "t", "u", "v"}
)

// generated is one statement.
type generated struct {
	sql string
	// withoutExistsOutput is sql with the output list of each EXISTS left empty.
	withoutExistsOutput string
}

var existsOutput = regexp.MustCompile(`«[^»]*»`)

// generateStatement may produce invalid SQL, such as an ambiguous name. It never picks a column in
// avoid deliberately, though a star, a whole row or a natural join can still reach one.
func generateStatement(seed uint64, avoid ...string) generated {
	g := &generator{random: rand.New(rand.NewPCG(seed, 0)), avoid: avoid}
	var text string
	if g.chance(30) {
		text = g.write()
	} else {
		text, _ = g.query(scope{depth: 2}, 0, true)
	}
	return generated{strings.NewReplacer("«", "", "»", "").Replace(text), existsOutput.ReplaceAllString(text, "")}
}

type generator struct {
	random  *rand.Rand
	avoid   []string
	aliases int
}

// source is something in FROM, by the name that qualifies its columns.
type source struct {
	name    string
	columns []string
}

// scope is what an expression can see.
type scope struct {
	here, outer []source
	ctes        []source
	depth       int // how many more levels may nest
}

func (s scope) inner() scope {
	return scope{outer: slices.Concat(s.here, s.outer), ctes: s.ctes, depth: s.depth - 1}
}

func pickOne[T any](g *generator, from ...T) T { return from[g.random.IntN(len(from))] }

func (g *generator) chance(percent int) bool { return g.random.IntN(100) < percent }

func (g *generator) alias() string {
	g.aliases++
	return fmt.Sprint("r", g.aliases)
}

func (g *generator) names(n int) []string {
	names := slices.Clone(generatedColumnNames)
	g.random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	return names[:n]
}

func (g *generator) columnOf(from source) string {
	wanted := slices.DeleteFunc(slices.Clone(from.columns), func(name string) bool { return slices.Contains(g.avoid, name) })
	if len(wanted) == 0 {
		wanted = from.columns
	}
	return pickOne(g, wanted...)
}

func (g *generator) column(s scope) string {
	from := s.here
	if len(from) == 0 || len(s.outer) > 0 && g.chance(25) {
		from = s.outer
	}
	owner := pickOne(g, from...)
	name := g.columnOf(owner)
	owners := 0
	for _, other := range slices.Concat(s.here, from) {
		if other.name != owner.name && slices.Contains(other.columns, name) {
			owners++
		}
	}
	if owners == 0 && g.chance(70) || g.chance(3) {
		return name
	}
	return owner.name + "." + name
}

// fill replaces each $c by a column, $e by an expression, $p by a predicate and $n by a number.
func (g *generator) fill(s scope, template string) string {
	var out strings.Builder
	for {
		before, after, found := strings.Cut(template, "$")
		out.WriteString(before)
		if !found {
			return out.String()
		}
		switch template = after[1:]; after[0] {
		case 'c':
			out.WriteString(g.column(s))
		case 'e':
			out.WriteString(g.expression(s))
		case 'p':
			out.WriteString(g.comparison(s))
		case 'n':
			fmt.Fprint(&out, g.random.IntN(5))
		}
	}
}

// expression always holds a column: the planner drops what a constant makes needless, unchecked.
func (g *generator) expression(s scope) string {
	if g.chance(65) {
		return g.column(s)
	}
	if len(s.here) > 0 && g.chance(12) {
		return fmt.Sprintf(pickOne(g, "length(%s::text)", "length(to_json(%s.*)::text)", "length(ROW(%s.*)::text)", "length(%s.to_jsonb::text)"), pickOne(g, s.here...).name)
	}
	return g.fill(s, pickOne(g, "($c + $e)", "abs($e)", "coalesce($c, $e)", "nullif($e, $n)", "greatest($c, $n)", "(12 / ($c - $n))",
		"CASE WHEN $p THEN $c ELSE $n END", "CASE $c WHEN $n THEN $c END", "(ARRAY[$c, $n])[$c]", "length($c::text)"))
}

func (g *generator) comparison(s scope) string {
	return g.fill(s, pickOne(g, "$c = $c", "$e > $n", "$c <= $e", "$c IS NOT NULL", "$c IN ($n, $c)", "$c BETWEEN $n AND $c",
		"($c, $c) <> ($n, $n)", "$c IS DISTINCT FROM $n", "$c = ANY (ARRAY[$n, $c])"))
}

func (g *generator) predicate(s scope) string {
	if s.depth <= 0 || g.chance(55) {
		return g.comparison(s)
	}
	switch g.random.IntN(4) {
	case 0:
		return "(" + g.predicate(s) + pickOne(g, " AND ", " OR ") + g.comparison(s) + ")"
	case 1:
		inner := s.inner()
		from := g.from(&inner)
		return pickOne(g, "", "NOT ") + "EXISTS (SELECT «" + g.fill(inner, pickOne(g, "*", "$c", "$c, $c")) + "» FROM " + from + " WHERE " + g.predicate(inner) + ")"
	case 2:
		query, _ := g.query(s.inner(), 1, false)
		return g.column(s) + pickOne(g, " IN (", " NOT IN (", " < ALL (", " >= ANY (") + query + ")"
	default:
		return g.column(s) + " < " + g.scalar(s)
	}
}

func (g *generator) scalar(s scope) string {
	query, _ := g.query(s.inner(), 1, false)
	return "(SELECT * FROM (" + query + ") " + g.alias() + " ORDER BY 1 LIMIT 1)"
}

// renamed gives a source a new name, and sometimes new names for its first columns.
func (g *generator) renamed(sql string, columns []string) (string, source) {
	name := g.alias()
	if g.chance(70) {
		return sql + " " + name, source{name, columns}
	}
	names := g.names(min(1+g.random.IntN(len(columns)), len(generatedColumnNames)))
	all := slices.Concat(names, columns[len(names):])
	if len(slices.Compact(slices.Sorted(slices.Values(all)))) < len(all) && len(all) <= len(generatedColumnNames) {
		names = g.names(len(all))
		all = names
	}
	return fmt.Sprintf("%s %s(%s)", sql, name, strings.Join(names, ", ")), source{name, all}
}

// item returns one table, subquery or function. s.here holds what precedes it.
func (g *generator) item(s scope, lateral bool) (string, source) {
	switch lateral = lateral && len(s.here) > 0; {
	case lateral && g.chance(10):
		name := g.alias() // which also names a function's only column
		return g.fill(s, pickOne(g, "unnest(ARRAY[$c, $c]) ", "generate_series(1, $c % 3) ")) + name, source{name, []string{name}}
	case lateral && g.chance(8):
		return g.renamed(g.fill(s, "LATERAL (VALUES ($c), ($e))"), []string{"column1"})
	case s.depth > 0 && g.chance(25):
		keyword := "LATERAL "
		if !lateral || g.chance(50) {
			keyword, s.here = "", nil
		}
		query, columns := g.query(s.inner(), 0, false)
		return g.renamed(keyword+"("+query+")", columns)
	}
	name := pickOne(g, generatedTableNames...)
	columns := generatedTables[name]
	if g.chance(15) {
		return g.renamed("public."+name, columns)
	}
	for _, cte := range s.ctes {
		if cte.name == name {
			columns = cte.columns
		}
	}
	if g.chance(30) && !slices.ContainsFunc(s.here, func(other source) bool { return other.name == name }) {
		return name, source{name, columns}
	}
	return g.renamed(name, columns)
}

// from returns a FROM list, and adds its sources to the scope.
func (g *generator) from(s *scope) string {
	sql, first := g.item(*s, false)
	return g.joins(s, sql, first)
}

func (g *generator) joins(s *scope, sql string, first source) string {
	s.here = []source{first}
	columns := first.columns
	for len(s.here) < 3 && g.chance(45) {
		kind := pickOne(g, "JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN", ",")
		right, next := g.item(*s, kind != "RIGHT JOIN" && kind != "FULL JOIN")
		owner := pickOne(g, s.here...)
		s.here = append(s.here, next)
		shared := slices.DeleteFunc(slices.Clone(columns), func(name string) bool { return !slices.Contains(next.columns, name) })
		switch {
		case kind == ",":
			return sql + ", " + right
		case len(shared) > 0 && g.chance(25):
			shared = []string{pickOne(g, shared...)}
			sql += fmt.Sprintf(" %s %s USING (%s)", kind, right, shared[0])
		case g.chance(20):
			sql += fmt.Sprintf(" NATURAL %s %s", kind, right)
		default:
			shared = nil
			sql += fmt.Sprintf(" %s %s ON %s.%s = %s.%s", kind, right, owner.name, g.columnOf(owner), next.name, g.columnOf(next))
		}
		columns = slices.Concat(shared, slices.DeleteFunc(slices.Concat(columns, next.columns), func(name string) bool { return slices.Contains(shared, name) }))
		if len(columns) <= len(generatedColumnNames) && g.chance(25) {
			joined := source{g.alias(), g.names(len(columns))}
			sql = fmt.Sprintf("(%s) %s(%s)", sql, joined.name, strings.Join(joined.columns, ", "))
			s.here, columns = []source{joined}, joined.columns
		}
	}
	return sql
}

// query returns a query and its column names. A width of zero leaves their number open.
func (g *generator) query(s scope, width int, top bool) (string, []string) {
	if s.depth > 0 && g.chance(12) {
		s.depth--
		left, columns := g.query(s, width, false)
		right, _ := g.query(s, len(columns), false)
		return "(" + left + ")" + pickOne(g, " UNION ", " UNION ALL ", " INTERSECT ", " EXCEPT ") + "(" + right + ")", columns
	}
	if s.depth <= 0 || !g.chance(20) {
		from := g.from(&s)
		return g.selectFrom(s, from, width, top)
	}

	// A CTE is always used, and often has a table's name.
	cte := source{pickOne(g, "a", "b", "w"), g.names(2)}
	body, _ := g.query(s.inner(), 2, false)
	with := fmt.Sprintf("WITH %s(%s) AS %s(%s) ", cte.name, strings.Join(cte.columns, ", "), pickOne(g, "", "MATERIALIZED "), body)
	if g.chance(30) {
		cte.name = g.alias()
		with = fmt.Sprintf("WITH RECURSIVE %s(%s) AS ((%s) UNION SELECT %s FROM %[1]s JOIN public.c ON c.id = %[1]s.%[5]s) ",
			cte.name, strings.Join(cte.columns, ", "), body, "c."+g.columnOf(source{columns: generatedTables["c"]})+", c.id", cte.columns[0])
	}
	s.ctes = append(slices.Clone(s.ctes), cte)
	from := g.joins(&s, cte.name, cte)
	sql, columns := g.selectFrom(s, from, width, top)
	return with + sql, columns
}

// selectFrom puts subqueries in the output list only at the top: the planner drops an unused one, unchecked.
func (g *generator) selectFrom(s scope, from string, width int, top bool) (string, []string) {
	if g.chance(60) {
		from += " WHERE " + g.predicate(s)
	}
	if top && g.chance(15) {
		return "SELECT * FROM " + from, nil
	}
	if width == 0 && g.chance(10) {
		all := pickOne(g, s.here...)
		if len(s.here) == 1 && g.chance(50) {
			return "SELECT * FROM " + from, all.columns
		}
		return "SELECT " + all.name + ".* FROM " + from, all.columns
	}
	if width == 0 {
		width = 1 + g.random.IntN(3)
	}

	local := scope{here: s.here}
	names, outputs := g.names(width), make([]string, width)
	grouped := g.chance(20)
	key := g.column(local)
	for i := range outputs {
		switch {
		case grouped && i == 0:
			outputs[i] = key
		case grouped:
			outputs[i] = g.fill(local, pickOne(g, "max($e)", "count(DISTINCT $c)::int", "min($c) FILTER (WHERE $p)",
				"(array_agg($c ORDER BY $c))[1]", "percentile_disc(0.5) WITHIN GROUP (ORDER BY $c)"))
		case g.chance(10):
			outputs[i] = g.fill(s, pickOne(g, "rank() OVER (ORDER BY $e)::int", "max($c) OVER (PARTITION BY $c)", "lag($c) OVER (PARTITION BY $c ORDER BY $c)"))
		case top && g.chance(20):
			outputs[i] = g.scalar(s)
		default:
			outputs[i] = g.expression(s)
		}
		outputs[i] += " AS " + names[i]
	}
	sql := strings.Join(outputs, ", ") + " FROM " + from
	switch {
	case grouped:
		sql += " GROUP BY " + g.fill(local, pickOne(g, "1", key, key+", $c", "ROLLUP ("+key+", $c)", "1, "+pickOne(g, names[0], "$c")))
		sql += g.fill(local, pickOne(g, "", "", " HAVING max($c) > $n"))
	case g.chance(10):
		sql = g.fill(s, pickOne(g, "DISTINCT ", "DISTINCT ON ($c) ", "DISTINCT ON ("+names[0]+") ")) + sql
	case g.chance(35):
		sql += g.fill(s, " ORDER BY "+pickOne(g, "1", "$e DESC", names[0], "$c, "+names[0])+pickOne(g, "", " LIMIT 3"))
	}
	return "SELECT " + sql, names
}

func (g *generator) write() string {
	table := pickOne(g, generatedTableNames...)
	target := source{g.alias(), generatedTables[table]}
	changed := g.columnOf(source{columns: target.columns[1:]})
	own, s := scope{here: []source{target}, depth: 1}, scope{depth: 1}
	returning := func(s scope) string {
		return g.fill(s, pickOne(g, "", "", " RETURNING $e", " RETURNING $c, $c", " RETURNING "+target.name+".*", " RETURNING *"))
	}
	head := table + " AS " + target.name

	switch kind := g.random.IntN(4); {
	case kind == 0:
		query, _ := g.query(s, 2, false)
		conflict := g.fill(own, pickOne(g,
			" ON CONFLICT DO NOTHING", " ON CONFLICT (id) DO NOTHING", " ON CONFLICT (id) DO UPDATE SET "+changed+" = excluded."+changed,
			" ON CONFLICT (id) DO UPDATE SET "+changed+" = "+target.name+"."+g.columnOf(target)+" WHERE "+target.name+"."+g.columnOf(target)+" > $n"))
		return fmt.Sprintf("INSERT INTO %s (id, %s) (%s)%s%s", head, changed, query, conflict, returning(own))
	case kind == 1 && serverVersion >= 15:
		using, other := g.item(s, false)
		both, only := scope{here: []source{target, other}}, scope{here: []source{other}}
		return "MERGE INTO " + head + " USING " + using + g.fill(both, " ON "+target.name+".id = "+other.name+"."+g.columnOf(other)+
			" WHEN MATCHED AND $p THEN "+pickOne(g, "DELETE", "DO NOTHING", "UPDATE SET "+changed+" = $e")) +
			g.fill(only, pickOne(g, "", " WHEN NOT MATCHED THEN INSERT ("+changed+") VALUES ($e)"))
	default:
		var from string
		if g.chance(50) {
			from = g.from(&s)
			own.here = append(own.here, s.here...)
		}
		tail := " WHERE " + g.predicate(own) + returning(own)
		if kind == 2 {
			return "DELETE FROM " + head + prefixed(" USING ", from) + tail
		}
		return "UPDATE " + head + " SET " + changed + " = " + g.fill(own, pickOne(g, "$e", "$e - 3")) + prefixed(" FROM ", from) + tail
	}
}

func prefixed(keyword, clause string) string {
	if clause == "" {
		return ""
	}
	return keyword + clause
}
