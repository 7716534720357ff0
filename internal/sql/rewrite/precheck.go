package rewrite

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/plan"
)

// afterPrechecks puts the prechecks of the statement's policies before a condition. They read no row, so the server
// evaluates them before it starts the scans that the condition is on. Every filter has them all: whichever scan
// comes first, no hidden row has had a say yet.
func (r *rewriter) afterPrechecks(condition string) string {
	var all strings.Builder
	for _, precheck := range r.statement.Prechecks {
		tried := evaluated(r.once(precheck.Repeated))
		for _, guard := range slices.Backward(precheck.Guards) {
			test := " IS NOT TRUE"
			if guard.Holds {
				test = ""
			}
			tried = "CASE WHEN (" + r.once(guard.Repeated) + ")" + test + " THEN " + tried + " ELSE true END"
		}
		all.WriteString(tried + " AND ")
	}
	return all.String() + condition
}

// planRecheck says what a cursor needs after a SET. A new query would not stand for a precheck whose outcome
// also depends on the cursor's snapshot, or on a guard that it has computed already.
func (r *rewriter) planRecheck() {
	switch prechecks := r.statement.Prechecks; {
	case slices.ContainsFunc(prechecks, func(t plan.Precheck) bool { return t.ReadsTables || t.Guards != nil }):
		r.result.Hoists = true
	case prechecks != nil:
		r.result.Recheck = "SELECT " + r.afterPrechecks("true")
	}
}

// evaluated returns a condition that holds once an expression has been computed.
func evaluated(sql string) string {
	return "pg_catalog.num_nulls(" + sql + ") OPERATOR(pg_catalog.>=) 0"
}

// once returns a form of an expression that the planner takes for a constant of the statement.
func (r *rewriter) once(expression plan.Repeated) string {
	switch {
	case expression.ReturnsSet:
		return "(SELECT pg_catalog.count(*) FROM (SELECT " + expression.SQL + ") " + r.alias() + ")"
	case expression.Volatile:
		return "(SELECT " + expression.SQL + ")"
	}
	return expression.SQL
}
