package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

func endsInStar(nodes []*pg.Node) bool {
	return len(nodes) > 0 && nodes[len(nodes)-1].GetAStar() != nil
}

// columnRef resolves a name in an expression. In a function's body a name that is both a column and a
// variable counts as both, since a setting decides between them.
func (a *analysis) columnRef(ref *pg.ColumnRef, s *scope) value {
	names := texts(ref.GetFields())
	if endsInStar(ref.GetFields()) {
		row := a.readAll(a.star(ref, s))
		if items := a.items(s, qualify(names[:len(names)-1])); len(items) == 1 {
			a.reference(layout.WholeRow, ref.GetLocation(), items[0], 0)
			return a.asRow(items[0], row)
		}
		return row
	}
	meanings := a.variableRef(names)
	if len(names) == 1 {
		meanings = append(meanings, a.bareRef(names[0], ref.GetLocation(), s)...)
	} else {
		meanings = append(meanings, a.qualifiedRef(names, ref.GetLocation(), s)...)
	}
	switch {
	case len(meanings) > 0:
		return anyOf(meanings)
	case len(names) == 1:
		a.missing("42703", ref.GetLocation(), `column "%s" does not exist`, names[0])
	case a.items(s, qualify(names[:len(names)-1])) == nil:
		a.missing("42P01", ref.GetLocation(), `missing FROM-clause entry for table "%s"`, names[len(names)-2])
	default:
		a.missing("42703", ref.GetLocation(), "column %s does not exist", strings.Join(names[len(names)-2:], "."))
	}
	return value{}
}

// anyOf returns a value that may be any one of several, with no conversion between them.
func anyOf(values []value) value {
	if len(values) == 1 {
		return values[0]
	}
	merged := value{typ: values[0].typ}
	for _, v := range values {
		merged.flow = merge(merged.flow, v.flow)
		if v.typ != merged.typ {
			merged.typ = 0
		}
	}
	return merged
}

func (a *analysis) readMatches(m *matches) []value {
	values := make([]value, len(m.columns))
	for i, c := range m.columns {
		if values[i] = a.read(c); m.system != nil && c.name == "xmax" && !m.system.inserted {
			a.lockedBy(m.system.relation)
		}
	}
	if m.system != nil && m.system.source != nil {
		m.system.source.Identity = true
	}
	return values
}

func (a *analysis) bareRef(name string, location int32, s *scope) []value {
	var m matches
	// DDL in a body may drop a column, and so uncover one further out.
	for inner := s; inner != nil && (!m.sure || a.mode.shifting); inner = inner.parent {
		inner.local(name, &m)
	}
	if m.system != nil {
		a.reference(layout.SystemColumn, location, m.system, 0)
	}
	values := a.readMatches(&m)
	if m.sure && !a.mode.shifting {
		return values
	}
	for _, it := range a.items(s, qualified{name: name}) {
		if it.single && slices.Contains(m.columns, it.columns[0]) {
			continue
		}
		if !m.exact {
			a.reference(layout.WholeRow, location, it, 0)
		}
		values = append(values, a.wholeRow(it))
	}
	for ; s != nil && a.mode.shifting && !m.exact; s = s.parent {
		for _, e := range s.entries {
			values = append(values, a.addedColumn(e.item, name)...)
		}
	}
	return values
}

func (a *analysis) qualifiedRef(names []string, location int32, s *scope) []value {
	var values []value
	name := last(names)
	for _, it := range a.items(s, qualify(names[:len(names)-1])) {
		if len(names) > 2 {
			a.reference(layout.WithSchema, location, it, len(names)-2)
		}
		var m matches
		m.search(it, name)
		values = append(values, a.readMatches(&m)...)
		if m.exact {
			continue
		}
		// t.f is f(t), where t has no such column.
		if a.callable(name) {
			values = append(values, a.attributeCall(name, a.wholeRow(it))...)
		}
		if a.mode.shifting {
			values = append(values, a.addedColumn(it, name)...)
		}
	}
	return values
}

// addedColumn reads a column that DDL earlier in the same body may have added to a table.
func (a *analysis) addedColumn(it *item, name string) []value {
	if it.relation == nil || it.relation.Kind == schema.View {
		return nil
	}
	carried := &flow{}
	carried.add(a.stage(anyColumn(it.relation)))
	a.touch(a.catalog.Planned(catalog.ColumnName{Table: nameOf(it.relation), Column: name}), false, carried)
	return []value{{flow: carried}}
}

func (a *analysis) wholeRow(it *item) value { return a.asRow(it, a.readAll(it.columns)) }

func (a *analysis) asRow(it *item, row value) value {
	if it.single {
		return row.fields[0].value
	}
	if it.source != nil {
		it.source.Identity = true
	}
	// A row of a named type has that type's field names, yet the server takes the item's wherever it sees through to it.
	if named := a.compositeOf(it.rowType); named != nil && len(named.Columns) == len(row.fields) {
		same := slices.EqualFunc(row.fields, named.Columns, func(field *column, c schema.Column) bool { return field.name == c.Name })
		for i, field := range row.fields {
			field.name = named.Columns[i].Name
		}
		row.renamed = !same
	}
	row.typ = it.rowType
	return row
}

// star returns the columns that * or t.* stands for, without counting a use of them.
func (a *analysis) star(ref *pg.ColumnRef, s *scope) []*column {
	names := texts(ref.GetFields())
	names = names[:len(names)-1]
	var columns []*column
	if len(names) == 0 {
		for _, e := range s.entries {
			if e.bare {
				columns = append(columns, e.starred()...)
			}
		}
		return columns
	}
	items := a.items(s, qualify(names))
	for _, it := range items {
		if len(names) > 1 {
			a.reference(layout.WithSchema, ref.GetLocation(), it, len(names)-1)
		}
		columns = append(columns, it.starred()...)
	}
	rows := a.variableRef(names)
	for _, row := range rows {
		columns = append(columns, doubted(a.fieldsOf(row))...)
	}
	switch meanings := len(items) + len(rows); {
	case meanings == 0:
		a.missing("42P01", ref.GetLocation(), `missing FROM-clause entry for table "%s"`, last(names))
	case meanings > 1:
		return []*column{a.blur(columns)}
	}
	return columns
}

func (it *item) starred() []*column {
	return slices.DeleteFunc(slices.Clone(it.columns), func(c *column) bool { return c.starless })
}

// fieldsOf returns the fields of a row, or one wildcard where they are not known.
func (a *analysis) fieldsOf(row value) []*column {
	if row.renamed {
		return []*column{wildcardOf(row)}
	} else if row.fields != nil {
		return row.fields
	}
	relation := a.compositeOf(row.typ)
	if relation == nil {
		return []*column{wildcardOf(row)}
	}
	fields := make([]*column, len(relation.Columns))
	for i, c := range relation.Columns {
		fields[i] = newColumn(c.Name, value{typ: c.Type, flow: row.flow})
	}
	return fields
}

// indirection resolves (x).field and x[i].
func (a *analysis) indirection(n *pg.A_Indirection, steps []*pg.Node, s *scope) value {
	if len(steps) > 0 {
		if v, ok := a.fieldOfVersion(n.GetArg(), steps[0].GetString_().GetSval(), s); ok {
			return a.steps(v, steps[1:], s)
		}
		if v, ok := a.rowField(n.GetArg().GetColumnRef(), steps[0].GetString_().GetSval(), s); ok {
			return a.steps(v, steps[1:], s)
		}
	}
	return a.steps(a.expr(n.GetArg(), s), steps, s)
}

// rowField reads (t).c and (t.*).c, which the server reduces to t.c without reading the other columns.
func (a *analysis) rowField(ref *pg.ColumnRef, field string, s *scope) (value, bool) {
	it := a.rowNamed(ref, s)
	if it == nil || field == "" {
		return value{}, false
	}
	var m matches
	if m.search(it, field); !m.exact || len(m.columns) > 1 {
		return value{}, false
	}
	return a.readMatches(&m)[0], true
}

// rowNamed returns the item whose whole row a reference surely is, or nil.
func (a *analysis) rowNamed(ref *pg.ColumnRef, s *scope) *item {
	names := texts(ref.GetFields())
	if len(names) == 0 || a.mode.shifting || a.unit.frame.has(names[0]) {
		return nil
	}
	if len(names) == 1 {
		var m matches
		for inner := s; inner != nil; inner = inner.parent {
			inner.local(names[0], &m)
		}
		if m.columns != nil {
			return nil
		}
	} else if len(names) > 2 || !endsInStar(ref.GetFields()) {
		return nil
	}
	if items := a.items(s, qualified{name: names[0]}); len(items) == 1 && !items[0].single {
		return items[0]
	}
	return nil
}

func (a *analysis) steps(v value, steps []*pg.Node, s *scope) value {
	for i, step := range steps {
		if indices := step.GetAIndices(); indices != nil {
			subscripts := a.operands(s, indices.GetLidx(), indices.GetUidx())
			if !subscripts.constant || a.elementOf(v.typ) == 0 && indices.GetIsSlice() { // a name or point cannot be sliced
				a.hazard()
			}
			a.meet(v.typ)
			// Only a single plain subscript is sure to yield the element type.
			element := a.elementOf(v.typ)
			if indices.GetIsSlice() || i+1 < len(steps) && steps[i+1].GetAIndices() != nil {
				element = 0
			}
			v = value{typ: element, flow: merge(v.flow, subscripts.flow)}
		} else if name := step.GetString_(); name != nil {
			v = a.field(v, name.GetSval())
		}
	}
	return v
}

// field resolves (row).name, which is name(row) where the row has no such field.
func (a *analysis) field(row value, name string) value {
	var m matches
	m.among(a.fieldsOf(row), name)
	if row.typ == 0 || row.typ == schema.Record { // an anonymous row's fields are found only at run time
		a.hazard()
	}
	values := a.readMatches(&m)
	if !m.exact {
		values = append(values, a.attributeCall(name, row)...)
	}
	switch len(values) {
	case 0:
		a.missing("42703", 0, `column "%s" not found in its data type`, name)
		return value{flow: row.flow}
	case 1:
		if values[0].origin = (origin{}); values[0].typ == schema.Unknown { // no longer a literal
			values[0].typ = 0
		}
		return values[0]
	}
	return anyOf(values)
}
