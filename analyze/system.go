package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

const auditSubject = "subject_id"

// statisticsNames are the columns of the planner's statistics that say only what was measured. All the
// others are made of, or computed from, the values of some column.
var statisticsNames = []string{
	"starelid", "staattnum", "stainherit", "stxoid", "stxdinherit",
	"schemaname", "tablename", "attname", "attnames", "inherited",
	"statistics_schemaname", "statistics_name", "statistics_owner", "kinds", "expr", "exprs",
}

// sideDoor says how a system relation's column shows the values of other tables, or returns "".
func sideDoor(relation, column string) string {
	switch relation {
	case "pg_statistic", "pg_statistic_ext_data", "pg_stats", "pg_stats_ext", "pg_stats_ext_exprs":
		if !slices.Contains(statisticsNames, column) {
			return "describes the values of other tables' columns"
		}
	case "pg_stat_activity", "pg_stat_statements":
		if column == "query" {
			return "shows other sessions' statements"
		}
	}
	return ""
}

// systemColumns returns the columns of one of PostgreSQL's own relations, or of the store's.
func (a *analysis) systemColumns(relation *schema.Relation, own *scan) []*column {
	if relation.Kind == schema.View && relation.Namespace != storeSchema {
		a.hazard()
		a.effectful++ // it may call a volatile function
		a.out.traits |= traits.Volatile
	}
	columns := make([]*column, len(relation.Columns))
	for i, definition := range relation.Columns {
		c := newColumn(definition.Name, value{typ: definition.Type, origin: origin{own, definition.Name}})
		if door := sideDoor(relation.Name, c.name); door != "" {
			c.needs = &effects{opaque: relation.Name + "." + c.name + " " + door}
		} else if relation.Namespace == storeSchema && c.name == auditSubject {
			label := catalog.Label{Column: catalog.ColumnName{Table: nameOf(relation), Column: c.name}, Class: catalog.PII}
			c.needs, c.flow = &effects{touches: []touch{{Touch: Touch{Label: label}}}}, &flow{labels: []catalog.Label{label}}
		}
		columns[i] = c
	}
	return columns
}
