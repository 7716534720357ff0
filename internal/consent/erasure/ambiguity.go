package erasure

import (
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/consent/subjectrows"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// refuseAmbiguity stops a run whose routes cannot tell this person's rows from another's. Where the rows at hand leave
// no doubt, such routes are no obstacle.
func (j *job) refuseAmbiguity(ctx context.Context) error {
	var deciding []*schema.Relation // the tables that say which rows change
	for _, t := range j.targets {
		if t.changes() && t.rows+t.shared > 0 {
			addOnce(&deciding, t.table)
			for _, link := range t.owner.Links() {
				for _, hop := range route.Hops(j.Snapshot, link.Table) {
					addOnce(&deciding, hop)
				}
			}
		}
	}
	for _, table := range deciding {
		if owner := j.Snapshot.Owner(table.OID); subjectrows.LeadsToPeople(j.Snapshot, owner) {
			if err := j.refuseAmbiguousRoutes(ctx, table, owner); err != nil {
				return err
			}
		}
	}
	if j.subject.IsAddress || uuid.Validate(j.subject.ID) == nil {
		return nil
	}
	for _, clash := range route.IDClashes(j.live, j.Snapshot) {
		if err := j.refuseClash(ctx, clash, deciding); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) refuseAmbiguousRoutes(ctx context.Context, table *schema.Relation, owner *route.Owner) error {
	for i := range owner.Routes {
		way := &owner.Routes[i]
		own, far := way.WholeKey(j.live, table)
		for _, link := range way.Links {
			isOfOtherKind := way.IsName && link.Match != route.AsAlias && link.People != j.subject.People
			if own == nil && !isOfOtherKind {
				continue
			}
			rows, err := j.countStraying(ctx, table, way, link)
			switch {
			case err != nil:
				return err
			case rows > 0 && isOfOtherKind:
				j.refuse("%s holds a bare id that is also one of %s (rows: %d): say whose it is, with `subject: {via: %s, references: TABLE.COLUMN}`",
					columnName(table, way.Columns[0].Name), link.People, rows, way.Columns[0].Name)
			case rows > 0:
				j.refuse("%s goes by a part of a key, which other people's rows have too (rows: %d): give its `subject:` the whole key, %s",
					nameOf(table), rows, spellRoute(link, own, far))
			}
		}
	}
	return nil
}

// countStraying counts the subject's rows from which a link also leads to a row that is not theirs.
func (j *job) countStraying(ctx context.Context, table *schema.Relation, way *route.Route, link route.Link) (int64, error) {
	linked, err := j.finder.Linked(ctx, j.Snapshot.Owner(table.OID))
	if err != nil {
		return 0, err
	}
	theirs, err := j.finder.Linked(ctx, j.Snapshot.Owner(link.Table.OID))
	if err != nil {
		return 0, err
	}
	other := route.RowOf("other")
	return j.countRows(ctx, qualified(table)+" t WHERE "+linked(row)+" AND "+way.Fits(row)+" AND EXISTS (SELECT FROM "+qualified(link.Table)+
		" other WHERE "+way.Joins(j.live, link, row, other)+" AND ("+theirs(other)+") IS NOT TRUE)")
}

func spellRoute(link route.Link, own, far []string) string {
	key, names := "references", make([]string, len(far))
	if link.ReferencedBy {
		key = "referenced_by"
	}
	for i, name := range far {
		names[i] = columnName(link.Table, name)
	}
	return "`{via: [" + strings.Join(own, ", ") + "], " + key + ": [" + strings.Join(names, ", ") + "]}`"
}

// refuseClash stops a run that would take two tables' equal ids for one person's.
func (j *job) refuseClash(ctx context.Context, clash route.IDClash, deciding []*schema.Relation) error {
	isDeciding := func(c route.IDColumn) bool { return slices.Contains(deciding, c.Table) }
	// Under `people` the first space is theirs, and there is no doubt about its rows.
	if !slices.ContainsFunc(clash[1].Holders, isDeciding) && (j.subject.People != "" || !slices.ContainsFunc(clash[0].Holders, isDeciding)) {
		return nil
	}
	for _, space := range clash {
		if isFound, err := j.hasSubject(ctx, space); err != nil || !isFound {
			return err
		}
	}
	a, b := clash[0].Origin, clash[1].Origin
	first, second := columnName(a.Table, a.Column.Name), columnName(b.Table, b.Column.Name)
	hint := "add `people: {" + a.Table.Name + ": {id: " + first + "}, " + b.Table.Name + ": {id: " + second + "}}`, and request the erasure of one of them"
	if j.subject.People != "" {
		hint = "have `people` list both, and give a `via` to the tables that refer to one"
	}
	j.refuse("%s and %s both have this id, and no foreign key says that it is one person's: %s; if it is, give one table a `via` to the other",
		first, second, hint)
	return nil
}

func (j *job) hasSubject(ctx context.Context, space *route.IDSpace) (bool, error) {
	for _, holder := range space.Holders {
		owner := j.Snapshot.Owner(holder.Table.OID)
		if j.needs[holder.Table] == nil || !subjectrows.LeadsToPeople(j.Snapshot, owner) { // no rule depends on it
			continue
		}
		byHolder := *owner
		byHolder.Routes = slices.DeleteFunc(slices.Clone(owner.Routes), func(way route.Route) bool { return way.Columns[0].Name != holder.Column.Name })
		linked, err := j.finder.Linked(ctx, &byHolder)
		if err != nil {
			return false, err
		}
		if rows, err := j.countRows(ctx, qualified(holder.Table)+" t WHERE "+linked(row)); err != nil || rows > 0 {
			return rows > 0, err
		}
	}
	return false, nil
}

func columnName(table *schema.Relation, column string) string {
	return catalog.ColumnName{Table: catalog.Name{Schema: table.Namespace, Name: table.Name}, Column: column}.String()
}
