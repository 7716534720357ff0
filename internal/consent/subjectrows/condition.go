package subjectrows

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/route"
)

// Condition returns SQL that reads one row. It may be NULL for false, and means the same under any search_path.
type Condition func(route.Row) string

func never(route.Row) string { return "false" }

// IsNever reports a condition that is known to hold for no row.
func (c Condition) IsNever() bool { return c(farRow) == never(nil) }

func not(c Condition) Condition {
	return func(row route.Row) string { return "((" + c(row) + ") IS NOT TRUE)" }
}

func and(terms ...Condition) Condition {
	if slices.ContainsFunc(terms, Condition.IsNever) {
		return never
	}
	return join(terms, " AND ")
}

func or(terms ...Condition) Condition {
	if terms = slices.DeleteFunc(slices.Clone(terms), Condition.IsNever); len(terms) == 0 {
		return never
	}
	return join(terms, " OR ")
}

func join(terms []Condition, operator string) Condition {
	return func(row route.Row) string {
		parts := make([]string, len(terms))
		for i, term := range terms {
			parts[i] = term(row)
		}
		return "(" + strings.Join(parts, operator) + ")"
	}
}
