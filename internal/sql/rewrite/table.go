package rewrite

import (
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plan"
)

// TableFilter returns the row filter's condition for one table, to follow `FROM schema.table WHERE`. The result says
// what else the condition reads, or why there is none.
func TableFilter(snapshot *catalog.Snapshot, table *schema.Relation, audience Audience) (string, *Result) {
	r := &rewriter{statement: &plan.Statement{}, snapshot: snapshot, audience: audience, prefix: "cp", result: NewResult()}
	columns := r.owner(table).Columns()
	for _, name := range columns {
		r.need(table, name)
	}
	return r.visible(table, keyOf(route.Qualified(table.Namespace, table.Name), columns)), r.result
}
