package analyze

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

// Grouping by a table's primary key covers its other columns. A subquery has no key, so for a table that the rewrite
// puts into one, those columns have to be added to the GROUP BY.

// grouping is the columns of a query's own items that take part in it.
type grouping struct {
	afterwards bool    // the clause at hand is evaluated after the grouping
	loose      []owner // read there, outside an aggregate
	listed     []owner // in any grouping set
}

// groupedBy returns the items' columns that a key of GROUP BY is.
func (a *analysis) groupedBy(key value, s *scope) []owner {
	a.sorts(key)
	owners := slices.DeleteFunc(slices.Clone(key.owners), func(o owner) bool { return len(key.owners) > 1 && o.item.nullable })
	s.level.listed = append(s.level.listed, owners...)
	return owners
}

// drawGrouping records what the grouping by a primary key stands for. keys are those of every grouping set.
func (a *analysis) drawGrouping(clause []*pg.Node, keys []owner, s *scope) {
	for _, it := range s.level.sources {
		grouped := func(name string) bool {
			i := slices.IndexFunc(it.relation.Columns, func(c schema.Column) bool { return c.Name == name })
			return i >= 0 && i < len(it.columns) && slices.Contains(keys, owner{it, it.columns[i].name})
		}
		isKey := func(key schema.Key) bool {
			return key.Primary && !slices.ContainsFunc(key.Columns, func(name string) bool { return !grouped(name) })
		}
		if it.relation == nil || !slices.ContainsFunc(it.relation.Keys, isKey) {
			continue
		}
		drawn := &layout.Grouping{Anchor: anchor(clause[0])}
		for _, c := range it.columns {
			if read := (owner{it, c.name}); slices.Contains(s.level.loose, read) && !slices.Contains(s.level.listed, read) {
				drawn.Columns = append(drawn.Columns, c.name)
				drawn.Unlistable = drawn.Unlistable || linkTo(it, s).Hidden || !a.canGroup(c.typ)
			}
		}
		it.source.Identity, it.source.Grouping = true, drawn
	}
}

func (a *analysis) canGroup(typ schema.OID) bool {
	return a.isOrdinary(typ) && a.baseOf(cmp.Or(a.elementOf(typ), typ)) != schema.JSON || a.category(typ) == rangeCategory
}

// readsLoosely notes a column that is read after its query's grouping.
func (o owner) readsLoosely() {
	if level := o.item.level; level.afterwards {
		level.loose = append(level.loose, o)
	}
}

// looseReads returns a mark, back to which an aggregate's arguments are forgotten.
func (s *scope) looseReads() int {
	if s == nil {
		return 0
	}
	return len(s.level.loose)
}
