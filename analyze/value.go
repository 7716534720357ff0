package analyze

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// value is what an expression yields.
type value struct {
	typ      schema.OID // 0 unless it is certain, since it picks among overloads
	kin      schema.OID // where the type is not certain, one that fails in the same ways
	flow     *flow
	fields   []*column // of a row, where they are known apart
	renamed  bool      // it is the very row of an item that has other names for them
	scalar   bool      // it is no row, though its type is not known
	constant bool      // the planner computes it before any row is read
	collated bool      // its collation can make a comparison fail
	// safePattern is set for a pattern that matching cannot fail on.
	safePattern bool
	// shallow is set for a part of a permanent table's value, which a statement cannot nest at will.
	shallow bool
	origin  origin
	stored  tableColumn // the table's column that it is, even on the far side of an outer join
	owners  []owner     // of the column that it is, where the layout is recorded
	untyped int32       // the location of a literal or parameter that takes its type from its context
}

// kind returns a type that tells how the value can fail, or 0.
func (v value) kind() schema.OID { return cmp.Or(v.typ, v.kin) }

// permanent reports whether the value is a column of a table that is not the session's own.
func (v value) permanent() bool { return v.stored.relation != nil && !v.stored.relation.Temporary }

// origin is the relation's column that a value is, unchanged and row for row.
type origin struct {
	scan   *scan
	column string
}

type tableColumn struct {
	relation *schema.Relation
	column   string
}

// scan is one place where a statement reads a relation's rows.
type scan struct {
	relation *schema.Relation
	rowSecurity
}

// column is a named value that a query or a FROM item offers.
type column struct {
	*cell
	name string
	// wildcard stands for any number of columns whose names are not known.
	wildcard bool
	// unsure is set where the name follows from rules with many corners, so the server may call it something else.
	// What the name would mean without it then counts too.
	unsure bool
	// starless is set where * leaves it out.
	starless bool
	owners   []owner
}

// owner is a FROM item that a column comes from, with the column's name there.
type owner struct {
	item *item
	name string
}

// cell is what all the names of one column share.
type cell struct {
	value
	needs   *effects // what happens if it is used
	fragile bool     // computing it can fail
	guarded bool     // it cannot, yet a condition on it must wait for the filter
	load    func()   // fills the cell when it is first used
}

func newColumn(name string, v value) *column { return &column{cell: &cell{value: v}, name: name} }

func wildcardOf(v value) *column {
	return &column{cell: &cell{value: value{flow: v.flow}}, wildcard: true}
}

func (c *cell) loaded() *cell {
	if load := c.load; load != nil {
		c.load = nil
		load()
	}
	return c
}

// read counts a use of a column.
func (a *analysis) read(c *column) value {
	a.work++
	a.reads++
	a.out.include(c.loaded().needs)
	if a.inPolicy && c.flow.isProtected() {
		a.protectedReads++
	}
	if c.fragile {
		if a.hazard(); a.lateral > 0 && a.unit.always != nil { // the server keeps what even an unused lateral output refers to
			a.unit.always.include(c.needs)
		}
	} else if c.guarded {
		a.precaution()
	}
	v := c.value
	if a.mode.drawing && c.owners != nil {
		for _, owner := range c.owners {
			a.link(owner)
		}
		v.owners = c.owners
	}
	v.untyped, v.renamed = 0, false
	return v
}

// readAll counts a use of every column, and returns them as a row.
func (a *analysis) readAll(columns []*column) value {
	row := value{fields: make([]*column, len(columns))}
	for i, c := range columns {
		v := a.read(c)
		v.origin = origin{}
		row.flow = merge(row.flow, v.flow)
		row.fields[i] = &column{cell: &cell{value: v}, name: c.name, wildcard: c.wildcard, unsure: c.unsure}
	}
	return row
}

// forceFragile counts the columns that the server computes even if nobody uses them, where that can
// fail and so print their inputs.
func (a *analysis) forceFragile(columns []*column) {
	for _, c := range columns {
		if c.fragile {
			a.read(c)
		}
	}
}

// either returns a column that may be any of the given ones, without counting a use of them.
func (a *analysis) either(name string, columns ...*column) *column {
	merged := &column{cell: &cell{needs: &effects{}}, name: name}
	values := make([]value, len(columns))
	for i, c := range columns {
		values[i] = c.loaded().value
		merged.needs.include(c.needs)
		merged.fragile, merged.guarded = merged.fragile || c.fragile, merged.guarded || c.guarded
		merged.owners = append(merged.owners, c.owners...)
	}
	before := a.hazards
	a.into(merged.needs, func() { merged.value = a.unify(values...) })
	merged.fragile = merged.fragile || a.hazards > before
	return merged
}

// doubted returns the columns with names that are unsure.
func doubted(columns []*column) []*column {
	out := make([]*column, len(columns))
	for i, c := range columns {
		twin := *c
		twin.unsure, out[i] = true, &twin
	}
	return out
}

func hasWildcard(columns []*column) bool {
	return slices.ContainsFunc(columns, func(c *column) bool { return c.wildcard })
}

// blur returns one wildcard for columns whose positions are not known.
func (a *analysis) blur(columns []*column) *column {
	blurred := a.either("", columns...)
	blurred.wildcard, blurred.value = true, value{flow: blurred.flow}
	return blurred
}

// at returns the column at a position, or nil.
func (a *analysis) at(columns []*column, position int) *column {
	switch {
	case position < 0:
		return nil
	case hasWildcard(columns[:min(position+1, len(columns))]):
		return a.blur(columns)
	case position < len(columns):
		return columns[position]
	}
	return nil
}

// renamed applies a column alias list.
func (a *analysis) renamed(columns []*column, aliases []*pg.Node) []*column {
	if len(aliases) == 0 {
		return columns
	}
	out := slices.Clone(columns)
	if a.mode.shifting || hasWildcard(columns[:min(len(aliases), len(columns))]) {
		out = slices.Repeat([]*column{a.blur(columns)}, len(aliases)+1)
	}
	for i, name := range texts(aliases[:min(len(aliases), len(out))]) {
		out[i] = &column{cell: out[i].cell, name: name, starless: out[i].starless, owners: out[i].owners}
	}
	return out
}

// detached returns the columns without their origins, for a result whose rows no longer match a scan's.
func detached(columns []*column) []*column {
	return withOrigins(columns, func(origin) origin { return origin{} })
}

func withOrigins(columns []*column, change func(origin) origin) []*column {
	out := slices.Clone(columns)
	for i, c := range columns {
		if c.origin.scan == nil {
			continue
		}
		changed := change(c.origin)
		copied := &cell{value: c.value, fragile: c.fragile}
		copied.origin = changed
		copied.load = func() {
			*copied = *c.loaded()
			copied.origin = changed
		}
		twin := *c
		twin.cell, out[i] = copied, &twin
	}
	return out
}

// texts returns the strings of a list of names.
func texts(nodes []*pg.Node) []string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = node.GetString_().GetSval()
	}
	return names
}

func last(names []string) string {
	if len(names) == 0 {
		return ""
	}
	return names[len(names)-1]
}
