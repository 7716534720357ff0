package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/layout"
	"github.com/consentproxy/consentproxy/internal/schema"
)

// The planner may turn min(x) over one table into a scan WHERE x IS NOT NULL, and try that before the filter.

var extremes = words("min max bool_and bool_or every")

// mayBeExtreme reports whether a name may mean an aggregate with a sort operator.
func (a *analysis) mayBeExtreme(name qualified) bool {
	return slices.ContainsFunc(a.functionsNamed(name), func(c candidate) bool {
		return c.Kind == schema.Aggregate && (extremes[c.Name] || !builtin(c.OID))
	})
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
		}
	}
}
