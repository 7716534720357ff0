package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

// The planner may turn min(x) over one table into a scan WHERE x IS NOT NULL, and try that before the filter.

var extremes = words("min max bool_and bool_or every")

// mayBeExtreme reports whether an expression may call an aggregate with a sort operator, as min(x), (x).min or t.min.
func (a *analysis) mayBeExtreme(node *pg.Node) bool {
	var names []qualified
	if call := node.GetFuncCall(); call != nil && call.GetOver() == nil {
		names = append(names, qualify(texts(call.GetFuncname())))
	} else if fields := texts(node.GetColumnRef().GetFields()); len(fields) > 1 {
		names = append(names, qualified{name: last(fields)})
	}
	for _, step := range texts(node.GetAIndirection().GetIndirection()) {
		names = append(names, qualified{name: step})
	}
	extreme := func(c candidate) bool { return c.Kind == schema.Aggregate && (extremes[c.Name] || !builtin(c.OID)) }
	return slices.ContainsFunc(names, func(name qualified) bool { return slices.ContainsFunc(a.functionsNamed(name), extreme) })
}

// fenceFromExtreme fences the filtered rows that such an aggregate's fallible argument has read since a mark.
func (a *analysis) fenceFromExtreme(from int) {
	for _, o := range a.links[from:] {
		tables := 0
		for _, it := range o.item.level.sources {
			if it.source.Kind == layout.Named && it.relation != nil && it.relation.Kind != schema.View {
				tables++
			}
		}
		if filteredRows(o.item.source) && !o.item.level.grouped && tables < 2 {
			o.item.source.Fence = true
			a.early++
		}
	}
}
