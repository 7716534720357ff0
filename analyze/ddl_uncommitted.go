package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// A class follows a rename or a detach because the proxy has seen the object under its old name, and it sees
// only what is committed. A class that is gained and left behind in one transaction would be lost, so that
// counts as a copy.

// detach analyses a table's leaving its parent. Either is nil if it is not known.
func (a *analysis) detach(child, parent *schema.Relation) {
	a.leaves(child)
	if a.unit.frame != nil && (parent == nil || a.catalog.Classified(parent.OID) && (child == nil || !slices.Contains(child.Parents, parent.OID))) {
		a.opaque("it detaches a table that it may have created or attached")
	}
	if child != nil {
		a.leavesEntries(child, nameOf(child), parent)
	}
}

// leavesEntries analyses a relation's getting another name, or leaving a parent, with its descendants.
func (a *analysis) leavesEntries(relation *schema.Relation, name catalog.Name, left *schema.Relation) {
	inherited := func(column string) (labels []catalog.Label) {
		for _, oid := range relation.Parents {
			if parent := a.schema.Relation(oid); parent != nil && parent != left { // it answers for its heirs when it moves
				labels = append(labels, a.ownLabels(parent, column)...)
			}
		}
		return labels
	}
	for i, member := range a.family(relation) {
		if i > 0 {
			name = nameOf(member)
		}
		if !a.catalog.Classified(member.OID) || a.placeIsCommitted(member) {
			continue
		}
		for _, c := range member.Columns {
			a.keepsClasses(member, c, catalog.ColumnName{Table: name, Column: c.Name}, inherited(c.Name))
		}
	}
}

// leavesListing analyses the rename of a column.
func (a *analysis) leavesListing(relation *schema.Relation, from, to string) {
	for _, member := range a.family(relation) {
		if c := member.Column(from); c != nil && a.session.Committed != nil {
			var kept []catalog.Label
			for _, label := range a.catalog.Labels(member.OID, from) {
				kept = append(kept, a.catalog.Planned(catalog.ColumnName{Table: label.Column.Table, Column: to})...)
			}
			a.keepsClasses(member, *c, catalog.ColumnName{Table: nameOf(member), Column: to}, kept)
		}
	}
}

func (a *analysis) placeIsCommitted(relation *schema.Relation) bool {
	if a.session.Committed == nil {
		return true
	}
	earlier := a.session.Committed.Schema().Relation(relation.OID)
	return earlier != nil && nameOf(earlier) == nameOf(relation) && slices.Equal(earlier.Parents, relation.Parents) &&
		!slices.ContainsFunc(relation.Parents, func(oid schema.OID) bool {
			parent := a.schema.Relation(oid)
			return parent == nil || !a.placeIsCommitted(parent)
		})
}

// keepsClasses counts a column as copied, unless its committed past or its new name gives it each class that it has now.
func (a *analysis) keepsClasses(relation *schema.Relation, c schema.Column, to catalog.ColumnName, kept []catalog.Label) {
	kept = append(kept, a.catalog.Planned(to)...)
	if earlier := a.session.Committed.Schema().Relation(relation.OID); earlier != nil {
		if i := slices.IndexFunc(earlier.Columns, func(e schema.Column) bool { return e.Number == c.Number }); i >= 0 {
			kept = append(kept, a.session.Committed.Labels(relation.OID, earlier.Columns[i].Name)...)
		}
	}
	lost := func(now catalog.Label) bool {
		return now.Class.Protected() && !slices.ContainsFunc(kept, func(l catalog.Label) bool { return l.Class == now.Class })
	}
	if slices.ContainsFunc(a.catalog.Labels(relation.OID, c.Name), lost) {
		a.out.include(a.aside("a change of a name or parent that is not committed yet", func() {
			a.moveTo(to.Table, to.Column, kept, a.readNamed(relation, []string{c.Name}))
		}))
	}
}
