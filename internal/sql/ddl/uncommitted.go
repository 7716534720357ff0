package ddl

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// uncommitted guards classes against DDL that is not committed yet. A class follows a rename or a detach because the
// proxy has seen the object under its old name, and it sees only what is committed. A class that is gained and left
// behind in one transaction would be lost, so that counts as a copy.
type uncommitted struct{ u utility }

// detach analyses a table's leaving its parent. Either is nil if it is not known.
func (m uncommitted) detach(child, parent *schema.Relation) {
	u := m.u
	dependents(m).leaveParents(child)
	if u.inBody() && (parent == nil || u.env.Catalog.Classified(parent.OID) && (child == nil || !slices.Contains(child.Parents, parent.OID))) {
		u.markOpaque("it detaches a table that it may have created or attached")
	}
	if child != nil {
		m.leaveEntries(child, bind.NameOf(child), parent)
	}
}

// leaveEntries analyses a relation's getting another name, or leaving a parent, with its child tables.
func (m uncommitted) leaveEntries(relation *schema.Relation, name catalog.Name, left *schema.Relation) {
	u := m.u
	inherited := func(column string) (labels []catalog.Label) {
		for _, oid := range relation.Parents {
			if parent := u.env.Schema.Relation(oid); parent != nil && parent != left { // it answers for its children when it moves
				labels = append(labels, u.w.C.OwnLabels(parent, column)...)
			}
		}
		return labels
	}
	for i, member := range u.env.Schema.InheritanceTree(relation) {
		if i > 0 {
			name = bind.NameOf(member)
		}
		if !u.env.Catalog.Classified(member.OID) || m.isPlaceCommitted(member) {
			continue
		}
		for _, c := range member.Columns {
			m.keepClasses(member, c, catalog.ColumnName{Table: name, Column: c.Name}, inherited(c.Name))
		}
	}
}

// leaveListing analyses the rename of a column.
func (m uncommitted) leaveListing(relation *schema.Relation, from, to string) {
	snapshot := m.u.env.Catalog
	for _, member := range snapshot.Schema().InheritanceTree(relation) {
		if c := member.Column(from); c != nil && m.u.committed() != nil {
			var kept []catalog.Label
			for _, label := range snapshot.Labels(member.OID, from) {
				kept = append(kept, snapshot.Planned(catalog.ColumnName{Table: label.Column.Table, Column: to})...)
			}
			m.keepClasses(member, *c, catalog.ColumnName{Table: bind.NameOf(member), Column: to}, kept)
		}
	}
}

// isPlaceCommitted reports whether other sessions see a relation under the same name and ancestors.
func (m uncommitted) isPlaceCommitted(relation *schema.Relation) bool {
	if m.u.committed() == nil {
		return true
	}
	earlier := m.u.committed().Schema().Relation(relation.OID)
	return earlier != nil && bind.NameOf(earlier) == bind.NameOf(relation) && slices.Equal(earlier.Parents, relation.Parents) &&
		!slices.ContainsFunc(relation.Parents, func(oid schema.OID) bool {
			parent := m.u.env.Schema.Relation(oid)
			return parent == nil || !m.isPlaceCommitted(parent)
		})
}

// keepClasses counts a column as copied, unless its committed past or its new name gives it each class that it has now.
func (m uncommitted) keepClasses(relation *schema.Relation, c schema.Column, to catalog.ColumnName, kept []catalog.Label) {
	u, committed := m.u, m.u.committed()
	kept = append(kept, u.env.Catalog.Planned(to)...)
	if earlier := committed.Schema().Relation(relation.OID); earlier != nil {
		if i := slices.IndexFunc(earlier.Columns, func(e schema.Column) bool { return e.Number == c.Number }); i >= 0 {
			kept = append(kept, committed.Labels(relation.OID, earlier.Columns[i].Name)...)
		}
	}
	lost := func(now catalog.Label) bool { return now.Class.Protected() && !hasClass(kept, now.Class) }
	if slices.ContainsFunc(u.env.Catalog.Labels(relation.OID, c.Name), lost) {
		u.r.Add(u.aside("a change of a name or parent that is not committed yet", func(u utility) { u.w.C.Move(u.r, u.read(relation, c.Name), to, kept) }))
	}
}
