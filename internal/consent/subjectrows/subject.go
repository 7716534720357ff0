package subjectrows

import (
	"strconv"

	"github.com/google/uuid"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// Subject is the person whose rows are looked for.
type Subject struct {
	ID     string // as the store knows them: customer:7 under `people`
	People string // their kind, or "" without that key
	// IsAddress is set, without `people`, for an e-mail address. It matches in any case, and with spaces around it.
	IsAddress bool
}

// SubjectID is the SQL for the ID of a transaction's latest Finder.
const SubjectID = "pg_catalog.current_setting('consentproxy.subject')"

// isIn returns the condition that the column at the end of a route has the subject's id.
func (s Subject) isIn(live *schema.Schema, end *route.Route) Condition {
	column := end.Columns[0]
	switch {
	case end.People != s.People || s.People == "" && !s.isReadableAs(live.Base(column.Type)):
		return never
	case s.People != "":
		return func(row route.Row) string {
			return route.HasID(live, s.People, row(column.Name), column, SubjectID, func(id string) string { return "(SELECT " + id + ")" })
		}
	case s.IsAddress && isText(live, column):
		return func(row route.Row) string { return Resembles(row(column.Name)) }
	}
	return func(row route.Row) string {
		exact := row(column.Name) + route.Exactly + route.Equals + SubjectID
		if base := live.Base(column.Type); !types.IsInteger(base.OID) && base.OID != schema.UUID && !isText(live, column) {
			return exact
		}
		return row(column.Name) + route.Operator(live, column.Type, "=") + SubjectID + "::" + castFor(live, column) + " AND " + exact
	}
}

// Resembles returns the condition that a value is the subject's id, apart from case and surrounding spaces.
func Resembles(value string) string {
	return route.Folded("("+value+`::pg_catalog.text COLLATE pg_catalog."default")`) + route.Equals + route.Folded(SubjectID)
}

func (s Subject) isReadableAs(t *schema.Type) bool {
	switch {
	case types.IsInteger(t.OID):
		_, err := strconv.ParseInt(s.ID, 10, 64)
		return err == nil
	case t.OID == schema.UUID:
		id, _ := uuid.Parse(s.ID)
		return id.String() == s.ID
	}
	return true
}

// selectMissingID returns a query for the subject's bare id if their own row is gone: others may still refer to it.
func (s Subject) selectMissingID(live *schema.Schema, table *schema.Relation, id *schema.Column) string {
	c := route.CompareID(live, s.People, farRow(id.Name), id, SubjectID)
	return "SELECT (" + c.Own + ")" + route.Exactly + " WHERE NOT EXISTS (SELECT FROM " + route.Qualified(table.Namespace, table.Name) +
		" far WHERE " + c.Other + c.Operator + c.Own + ")"
}

func isText(live *schema.Schema, column *schema.Column) bool {
	return live.Base(column.Type).Category == types.String
}
