package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

func builtin(oid schema.OID) bool { return oid < schema.FirstUserOID }

// scanItem reads a relation's rows, as an item of FROM or as the target of a write.
func (a *analysis) scanItem(relation *schema.Relation, r *pg.RangeVar, s *scope, isTarget bool) *item {
	if a.unit.text != nil && a.mode.filtered != nil {
		return a.drawnItem(relation, r, s, isTarget)
	}
	return a.relationItem(relation, r.GetAlias(), a.scanColumns(relation), s)
}

func (a *analysis) relationItem(relation *schema.Relation, alias *pg.Alias, columns []*column, s *scope) *item {
	it := a.newItem(relation.Name, alias, columns, s)
	it.relation, it.rowType = relation, relation.RowType
	return it
}

// scanColumns counts what reading any row of a relation does, and returns its columns.
func (a *analysis) scanColumns(relation *schema.Relation) []*column {
	a.policies(relation, schema.OnSelect)
	a.loads(relation, false)
	if own := (scan{relation, a.security}); relation.RowSecurity && !slices.Contains(a.secured, own) {
		a.secured = append(a.secured, own)
	}
	if a.unit.frame != nil {
		if a.out.traits |= traits.Unsteady; a.lookups != nil {
			a.lookups.scans = true
		}
	}
	return a.columnsOf(relation)
}

// columnsOf returns a relation's columns, each of which counts once it is read.
func (a *analysis) columnsOf(relation *schema.Relation) []*column {
	own := &scan{relation, a.security}
	a.scans = append(a.scans, own)
	a.admit(relation)
	for i := range relation.Columns {
		a.noteColumnCollation(&relation.Columns[i])
	}
	switch {
	case relation.Kind == schema.Toast:
		return []*column{wildcardOf(value{})}
	case builtin(relation.OID) || relation.Namespace == storeSchema || relation.Extension == "pg_stat_statements":
		return a.systemColumns(relation, own)
	case relation.Kind == schema.View || relation.Kind == schema.MaterializedView:
		return a.viewColumns(relation, own)
	}
	columns := make([]*column, len(relation.Columns))
	for i := range relation.Columns {
		columns[i] = a.storedColumn(relation, &relation.Columns[i], columns)
		columns[i].origin = origin{own, relation.Columns[i].Name}
	}
	return columns
}

// admit notes the relations whose contents cannot be accounted for.
func (a *analysis) admit(relation *schema.Relation) {
	switch name := nameOf(relation); {
	case relation.Namespace == storeSchema:
		a.out.traits |= traits.ReadsStore
	case relation.Kind == schema.Toast:
		a.opaque(name.String() + " is a TOAST table, which holds other tables' values")
	case relation.Incomplete || relation.Stale:
		a.locked(name.String())
	}
	for _, member := range a.family(relation) {
		if a.noteName(member.Name, member.Namespace); member.Kind == schema.ForeignTable && !a.catalog.Classified(member.OID) {
			a.opaque("foreign table " + nameOf(member).String() + " has no entry under `tables:`, so what it holds is not known")
		}
	}
}

func (a *analysis) locked(name string) {
	a.traits |= traits.Stale
	a.opaque("the definition of " + name + " is locked by a change in progress")
}

// family returns a relation and all its descendants.
func (a *analysis) family(relation *schema.Relation) []*schema.Relation {
	family := []*schema.Relation{relation}
	var seen map[schema.OID]bool
	for i := 0; i < len(family); i++ {
		for _, oid := range a.schema.Children(family[i].OID) {
			if child := a.schema.Relation(oid); child != nil && !seen[oid] {
				if seen == nil {
					seen = map[schema.OID]bool{}
				}
				seen[oid] = true
				family = append(family, child)
			}
		}
	}
	return family
}

// storedColumn returns a table's column. A generated one carries what it is computed from.
func (a *analysis) storedColumn(relation *schema.Relation, definition *schema.Column, siblings []*column) *column {
	c := newColumn(definition.Name, value{typ: definition.Type, collated: definition.Loose, stored: tableColumn{relation, definition.Name}})
	moved, retyped := a.mode.reshaped[relation.Name]
	if retyped {
		c.typ = 0
	}
	c.load = func() {
		c.flow, c.needs = &flow{}, &effects{}
		if moved {
			c.flow.add(a.stage(anyColumn(relation)))
		}
		a.into(c.needs, func() {
			if retyped {
				a.meet(definition.Type)
			}
			labels := a.classify(relation, definition.Name, c.flow)
			for _, member := range a.family(relation) {
				a.copies(member, definition.Name, c.flow)
				if own := member.Column(definition.Name); own != nil && own.Generated && !deidentified(labels) {
					row := siblings
					if member != relation {
						row = a.columnsOf(member)
					}
					v, fallible := a.generated(member, own, row)
					c.flow.add(v.flow)
					c.fragile = c.fragile || fallible && own.Virtual
				}
			}
		})
		if c.flow.labels == nil && c.flow.from == nil {
			c.flow = nil
		}
	}
	return c
}

// classify counts a touch of a relation's own column, and returns its labels.
func (a *analysis) classify(relation *schema.Relation, name string, carried *flow) []catalog.Label {
	labels := a.catalog.Labels(relation.OID, name)
	a.touch(labels, labels != nil && a.catalog.Route(relation.OID).Kind == catalog.SubjectSession, carried)
	if slices.ContainsFunc(labels, func(l catalog.Label) bool { return l.Column.Table != nameOf(relation) }) && a.schema.Children(relation.OID) != nil {
		put(&a.reached, relation.Name, true) // it may owe its class to a child, which can leave
	}
	for _, label := range labels {
		if !label.Class.Protected() && a.session.ListsOpen {
			a.out.open = append(a.out.open, label)
		}
	}
	holdsData := relation.Kind == schema.Table || relation.Kind == schema.PartitionedTable || relation.Kind == schema.ForeignTable
	if labels == nil && holdsData && !relation.Temporary && relation.Extension == "" {
		a.out.unclassified = append(a.out.unclassified, catalog.ColumnName{Table: nameOf(relation), Column: name})
		if a.session.ListsOpen {
			a.out.open = append(a.out.open, catalog.Label{Column: catalog.ColumnName{Table: nameOf(relation), Column: name}})
		}
	}
	return labels
}

func (a *analysis) touch(labels []catalog.Label, trusted bool, carried *flow) {
	for _, label := range labels {
		if label.Class.Protected() {
			a.out.touches = append(a.out.touches, touch{Touch{Label: label}, trusted})
			carried.labels = append(carried.labels, label)
		}
	}
}

// copies counts the protected data that the session has put into a temporary table's column.
func (a *analysis) copies(relation *schema.Relation, name string, carried *flow) {
	if !relation.Temporary {
		return
	}
	column := catalog.ColumnName{Table: nameOf(relation), Column: name}
	carried.add(a.stage(column))
	copies := a.session.Copies[column]
	for i := range copies {
		a.out.touches = append(a.out.touches, touch{Touch: Touch{Label: copies[i].Source, Copy: &copies[i]}})
		carried.labels = append(carried.labels, copies[i].Source)
	}
}

// deidentified reports whether the DBA vouches that a derived column no longer reveals its sources.
func deidentified(labels []catalog.Label) bool {
	return len(labels) > 0 && !slices.ContainsFunc(labels, func(l catalog.Label) bool { return l.Class != catalog.Deidentified })
}

// generated analyses a generation expression over the row that it belongs to.
func (a *analysis) generated(relation *schema.Relation, definition *schema.Column, row []*column) (v value, fallible bool) {
	defer a.formerly()() // a virtual column can use no function of a user's
	saved, links := a.marks, len(a.links)
	v = a.storedExpr(definition.Default, "the generated column "+definition.Name, tableScope(relation, row))
	fallible = a.failsSince(saved)
	a.marks, a.links = saved, a.links[:links]
	return v, fallible
}

// tableScope lets an expression that belongs to a relation name its columns.
func tableScope(relation *schema.Relation, row []*column) *scope {
	return rowScope(nil, visible(&item{name: relation.Name, relation: relation, rowType: relation.RowType, columns: row}))
}

// storedExpr analyses expressions that come from the catalog, and returns the first one's value.
func (a *analysis) storedExpr(sql, what string, s *scope) value {
	var result value
	a.stored("SELECT "+sql, what, func(statement *pg.Node) {
		for _, target := range slices.Backward(statement.GetSelectStmt().GetTargetList()) {
			result = a.expr(target.GetResTarget().GetVal(), s)
		}
	})
	return result
}

// stored analyses a statement that comes from the catalog.
func (a *analysis) stored(sql, what string, analyse func(statement *pg.Node)) {
	u := &unit{path: deparsedPath, what: what}
	defer a.enter(u)()
	if a.exhausted(len(sql) / 4) {
		return
	}
	if u.tree = a.definition(sql); u.tree == nil {
		return
	}
	if len(u.tree.Statements) != 1 {
		a.opaque("the definition cannot be read")
		return
	}
	analyse(u.tree.Statements[0].GetStmt())
}

// auditView resolves the two views that audit readers name without their schema.
func (a *analysis) auditView(r *pg.RangeVar, s *scope) *item {
	name := r.GetRelname()
	if name != "__consent_audit" && name != "__consent_events" || r.GetSchemaname() != "" || a.unit.client == nil {
		return nil
	}
	view := a.schema.RelationNamed(storeSchema, name)
	if found := a.findRelation(rangeName(r)); view == nil || found != nil && found != view {
		return nil
	}
	a.traits |= traits.ReadsAudit
	it := a.relationItem(view, r.GetAlias(), a.systemColumns(view, &scan{relation: view}), s)
	if text := a.unit.text; text != nil {
		text.AuditViews = append(text.AuditViews, r.GetLocation())
		a.draw(it, layout.Named, r.GetLocation(), false)
		if a.mode.filtered[nameOf(view)] {
			a.key(it, slices.IndexFunc(view.Columns, func(c schema.Column) bool { return c.Name == auditSubject }), view)
		}
	}
	return it
}
