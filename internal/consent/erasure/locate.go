package erasure

import (
	"context"
	"slices"

	"github.com/consentproxy/consentproxy/internal/consent/subjectrows"
	"github.com/consentproxy/consentproxy/internal/database/route"
)

// row is the one that a target's conditions and replacements read.
var row = route.RowOf("t")

// notePrivileges notes what it takes to find and change a target's rows.
func (j *job) notePrivileges(t *target) {
	if t.owner == nil {
		if t.rule == anonymize || t.rule == remove {
			j.refuse("%s has `erase: %s`, but no `subject:` key leads from its rows to a subject column: add one, or use `erase: retain`",
				t.name(), t.rule)
		}
		return
	}
	for _, table := range subjectrows.Reads(j.Snapshot, t.table, t.owner) {
		j.need(table, "SELECT")
	}
	if t.rule == anonymize || t.rule == remove && t.isReferencedBy() { // locking takes UPDATE
		j.need(t.table, "UPDATE")
	}
	if t.rule == remove {
		j.need(t.table, "DELETE")
	}
}

func (t *target) isReferencedBy() bool {
	return slices.ContainsFunc(t.owner.Links(), func(link route.Link) bool { return link.ReferencedBy })
}

// locate writes the conditions that find each target's rows. A run first locks those that others could begin to share.
func (j *job) locate(ctx context.Context) error {
	routed := slices.DeleteFunc(slices.Clone(j.targets), func(t *target) bool { return t.owner == nil })
	for _, t := range routed {
		linked, err := j.finder.Linked(ctx, t.owner)
		if err == nil {
			if t.linked = linked(row); j.isRun && j.plan.Err() == nil && t.changes() && t.isReferencedBy() {
				_, err = j.tx.Exec(ctx, "SELECT FROM "+t.rowsWhere(t.linked)+" FOR UPDATE OF t")
			}
		}
		if err != nil {
			return explain(err, t)
		}
	}
	for _, t := range routed {
		owned, err := j.finder.Owned(ctx, t.table, t.owner)
		if err != nil {
			return explain(err, t)
		}
		t.owned = owned(row)
	}
	return nil
}
