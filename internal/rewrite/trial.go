package rewrite

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/layout"
)

// afterTrials puts the trials of the statement's policies before a condition. They read no row, so the server
// evaluates them before it starts the scans that the condition is on. Every filter has them all: whichever scan
// comes first, no hidden row has had a say yet.
func (r *rewriter) afterTrials(condition string) string {
	var all strings.Builder
	for _, trial := range r.statement.Trials {
		r.result.Hoists = true
		tried := "pg_catalog.num_nulls(" + r.once(trial.Repeated) + ") OPERATOR(pg_catalog.>=) 0"
		for _, guard := range slices.Backward(trial.Guards) {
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

// once returns a form of an expression that the planner takes for a constant of the statement.
func (r *rewriter) once(expression layout.Repeated) string {
	switch {
	case expression.ReturnsSet:
		return "(SELECT pg_catalog.count(*) FROM (SELECT " + expression.SQL + ") " + r.alias() + ")"
	case expression.Volatile:
		return "(SELECT " + expression.SQL + ")"
	}
	return expression.SQL
}
