package erasure

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// Every name is qualified, since the changes run with the application's schemas on the search path.
const (
	equals   = " OPERATOR(pg_catalog.=) "
	exactly  = `::pg_catalog.text COLLATE pg_catalog."C"`
	subject  = "pg_catalog.current_setting('consentproxy.subject')"
	mostHops = 16
)

func (j *job) newName(prefix string) string {
	j.names++
	return fmt.Sprint(prefix, j.names)
}

func field(row, column string) string { return row + "." + sqltext.Quote(column) }

// locate writes the conditions that find a target's rows, and notes the privileges that it takes.
func (j *job) locate(t *target) {
	if !j.leadsToSubject(t.route) {
		if t.rule == anonymize || t.rule == remove {
			j.refuse("%s has `erase: %s`, but no `subject:` key leads from its rows to a subject column: add one, or use `erase: retain`",
				t.name(), t.rule)
		}
		return
	}
	j.need(t.table, "SELECT")
	// Rows that others could begin to refer to are locked first, which takes UPDATE.
	if t.rule == anonymize || t.rule == remove && t.route.Kind == catalog.SubjectReferencedBy {
		j.need(t.table, "UPDATE")
	}
	if t.rule == remove {
		j.need(t.table, "DELETE")
	}
	t.linked, t.owned = j.belongs(t.table, t.route, "t", false), j.belongs(t.table, t.route, "t", true)
	if column := t.table.Column(t.route.Column); t.route.Kind == catalog.SubjectColumn && (column.Loose || j.equality(column) != equals) {
		t.lookalike = j.indexable(column, "t")
	}
}

func (j *job) leadsToSubject(route catalog.Route) bool {
	for hops := 0; route.Other != 0 && hops < mostHops; hops++ {
		route = j.Snapshot.Route(route.Other)
	}
	return route.Kind == catalog.SubjectColumn
}

// belongs returns the condition that a row is the subject's; with alone, that it is nobody else's too.
func (j *job) belongs(r *schema.Relation, route catalog.Route, row string, alone bool) string {
	key := field(row, route.Column)
	if route.Kind == catalog.SubjectColumn {
		return j.indexable(r.Column(route.Column), row) + " AND " + key + exactly + equals + subject
	}
	other, k := j.live.Relation(route.Other), j.newName("k")
	j.need(other, "SELECT")
	match := "EXISTS (SELECT FROM " + qualified(other.Namespace, other.Name) + " " + k + " WHERE " +
		field(k, route.OtherColumn) + j.equality(other.Column(route.OtherColumn)) + key + " AND "
	theirs := j.belongs(other, j.Snapshot.Route(other.OID), k, alone)
	condition := match + theirs + ")"
	if alone {
		condition += " AND NOT " + match + "(" + theirs + ") IS NOT TRUE)"
		if route.Kind == catalog.SubjectReferencedBy {
			condition += j.noStrangerRefers(r, route, row)
		}
	}
	return condition
}

// noStrangerRefers covers the foreign keys to a shared row that its route does not mention.
func (j *job) noStrangerRefers(r *schema.Relation, route catalog.Route, row string) (condition string) {
	seen := map[string]bool{fmt.Sprint(j.root(route.Other).OID, []string{route.OtherColumn}): true}
	for _, key := range j.live.Referrers(r.OID) {
		referrer := j.root(key.Table)
		id := fmt.Sprint(referrer.OID, key.Columns)
		if seen[id] { // each partition has a copy of the key
			continue
		}
		seen[id] = true
		j.need(referrer, "SELECT")
		k := j.newName("k")
		var terms []string
		for i, column := range key.TargetColumns {
			terms = append(terms, field(k, key.Columns[i])+j.equality(r.Column(column))+field(row, column))
		}
		if its := j.Snapshot.Route(referrer.OID); j.leadsToSubject(its) {
			terms = append(terms, "("+j.belongs(referrer, its, k, false)+") IS NOT TRUE")
		}
		condition += " AND NOT EXISTS (SELECT FROM " + qualified(referrer.Namespace, referrer.Name) + " " + k +
			" WHERE " + strings.Join(terms, " AND ") + ")"
	}
	return condition
}

// indexable compares a subject column in its own type, so that its index serves. A subject that the type
// cannot read matches nothing.
func (j *job) indexable(column *schema.Column, row string) string {
	base := j.live.Base(column.Type)
	cast := qualified(base.Namespace, base.Name)
	var err error
	switch {
	case isInteger(base):
		cast = "pg_catalog.int8"
		_, err = strconv.ParseInt(j.plan.Request.SubjectID, 10, 64)
	case base.OID == pgtype.UUIDOID:
		if id, _ := uuid.Parse(j.plan.Request.SubjectID); id.String() != j.plan.Request.SubjectID {
			return "false"
		}
	case base.Category != 'S':
		return "true"
	}
	if err != nil {
		return "false"
	}
	return field(row, column.Name) + j.equality(column) + subject + "::" + cast
}

func isInteger(t *schema.Type) bool {
	return t.OID == pgtype.Int2OID || t.OID == pgtype.Int4OID || t.OID == pgtype.Int8OID
}

// equality returns the operator by which a column's keys compare: an extension's type, such as citext, has its own.
func (j *job) equality(column *schema.Column) string {
	t := j.live.Base(column.Type)
	if t.Extension != "" && slices.ContainsFunc(j.live.OperatorsNamed(t.Namespace, "="), func(o *schema.Operator) bool {
		function := j.live.Function(o.Function)
		return o.Left == t.OID && o.Right == t.OID && function != nil && function.Language == "c"
	}) {
		return " OPERATOR(" + sqltext.Quote(t.Namespace) + ".=) "
	}
	return equals
}
