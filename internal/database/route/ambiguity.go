package route

import (
	"cmp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// WholeKey returns both sides of the composite key of which a table's route names only a part, so that it leads to
// other people's rows too. It returns nil for any other route.
func (r *Route) WholeKey(live *schema.Schema, table *schema.Relation) (own, far []string) {
	if len(r.Links) != 1 || r.Links[0].Match != Equal || r.IsName {
		return nil, nil
	}
	link := r.Links[0]
	if link.ReferencedBy {
		far, own = wholeKey(live, link.Table, table, NamesOf(link.Columns), NamesOf(r.Columns))
		return own, far
	}
	return wholeKey(live, table, link.Table, NamesOf(r.Columns), NamesOf(link.Columns))
}

func wholeKey(live *schema.Schema, from, to *schema.Relation, columns, targets []string) (fromKey, toKey []string) {
	if IsUnique(to, targets...) {
		return nil, nil
	}
	for _, key := range from.ForeignKeys {
		isPart := len(key.Columns) > len(columns) && live.PartitionRoot(live.Relation(key.Target)) == live.PartitionRoot(to)
		for i, name := range columns {
			at := slices.Index(key.Columns, name)
			isPart = isPart && at >= 0 && key.TargetColumns[at] == targets[i]
		}
		if isPart {
			return key.Columns, key.TargetColumns
		}
	}
	// Many applications declare no foreign keys, and give the rest of a key the same names in both tables.
	for _, key := range to.Keys {
		rest := slices.DeleteFunc(slices.Clone(key.Columns), func(name string) bool { return slices.Contains(targets, name) })
		isLacking := func(name string) bool {
			return name == "id" || from.Column(name) == nil || slices.Contains(columns, name)
		}
		if key.Plain && len(rest) == len(key.Columns)-len(targets) && !slices.ContainsFunc(rest, isLacking) {
			return slices.Concat(rest, columns), slices.Concat(rest, targets)
		}
	}
	return nil, nil
}

// IsUnique reports whether some columns include a unique key of a table.
func IsUnique(table *schema.Relation, columns ...string) bool {
	return slices.ContainsFunc(table.Keys, func(key schema.Key) bool {
		return key.Plain && !slices.ContainsFunc(key.Columns, func(name string) bool { return !slices.Contains(columns, name) })
	})
}

// IDColumn is a column that holds people's ids.
type IDColumn struct {
	Table  *schema.Relation
	Column *schema.Column
}

// IDSpace is the ids that one table hands out.
type IDSpace struct {
	Origin  IDColumn
	Holders []IDColumn // the subject columns that have those ids
}

// IDClash is two spaces whose equal ids are taken for one person's, though nothing in the schema says that they are.
// Under `people`, the first is one of theirs.
type IDClash [2]*IDSpace

// IDClashes returns those among all subject columns, such as member.id and employee.id. It knows no values: ids that
// are e-mail addresses or UUIDs in a text column are one person's all the same.
func IDClashes(live *schema.Schema, owners Owners) (clashes []IDClash) {
	holders, routes := subjectColumns(live, owners)
	spaces := map[IDColumn]*IDSpace{} // by origin
	spaceOf := map[IDColumn]*IDSpace{}
	ownKeys := map[string]IDColumn{} // the first of each table's name
	for _, holder := range slices.Backward(holders) {
		if isOwnKey(live, holder) {
			ownKeys[strings.ToLower(holder.Table.Name)] = holder
		}
	}
	for _, holder := range holders {
		if origin, isKnown := originOf(live, holder, ownKeys); isKnown {
			spaces[origin] = cmp.Or(spaces[origin], &IDSpace{Origin: origin})
			spaces[origin].Holders, spaceOf[holder] = append(spaces[origin].Holders, holder), spaces[origin]
		}
	}
	add := func(a, b *IDSpace) {
		if a == nil || b == nil || a == b {
			return
		}
		if next := a.Origin.Column.Default; next != b.Origin.Column.Default || !strings.Contains(next, "nextval(") { // or they share a sequence
			clashes = append(clashes, IDClash{a, b})
		}
	}
	var earlier []*IDSpace
	linked := map[IDClash]bool{}
	for i, holder := range holders {
		own := spaceOf[holder]
		for _, link := range routes[i].Links {
			if theirs := spaceOf[IDColumn{link.Table, link.Columns[0]}]; link.Match != AsAlias && !linked[IDClash{theirs, own}] && !linked[IDClash{own, theirs}] {
				linked[IDClash{theirs, own}] = true
				add(theirs, own)
			}
		}
		if own != nil && routes[i].Links == nil && routes[i].People == "" && !slices.Contains(earlier, own) {
			for _, other := range earlier {
				add(other, own)
			}
			earlier = append(earlier, own)
		}
	}
	return clashes
}

// subjectColumns returns those of the tables that inherit from no other, each with its route.
func subjectColumns(live *schema.Schema, owners Owners) (columns []IDColumn, routes []*Route) {
	for _, table := range slices.SortedFunc(live.Relations(), func(a, b *schema.Relation) int { return cmp.Compare(a.OID, b.OID) }) {
		owner := owners.Owner(table.OID)
		inherits := slices.ContainsFunc(table.Parents, func(parent schema.OID) bool { return owners.Owner(parent) != nil })
		if owner == nil || inherits || table.Kind != schema.Table && table.Kind != schema.PartitionedTable {
			continue
		}
		for i := range owner.Routes {
			if way := &owner.Routes[i]; way.Links == nil || way.IsName {
				columns, routes = append(columns, IDColumn{table, table.Column(way.Columns[0].Name)}), append(routes, way)
			}
		}
	}
	return columns, routes
}

// originOf finds the key that a column's ids come from: by foreign keys, or else by a name such as member_id.
func originOf(live *schema.Schema, c IDColumn, ownKeys map[string]IDColumn) (origin IDColumn, isKnown bool) {
	var passed []IDColumn
	for !slices.Contains(passed, c) {
		passed = append(passed, c)
		if i := slices.IndexFunc(c.Table.ForeignKeys, func(k schema.ForeignKey) bool { return slices.Contains(k.Columns, c.Column.Name) }); i >= 0 {
			key := c.Table.ForeignKeys[i]
			target := live.PartitionRoot(live.Relation(key.Target))
			c = IDColumn{target, target.Column(key.TargetColumns[slices.Index(key.Columns, c.Column.Name)])}
			continue
		}
		names := tablesNamedIn(c.Column)
		if i := slices.IndexFunc(names, func(name string) bool { return ownKeys[name].Table != nil }); i >= 0 && !isNamedAfter(c.Column, c.Table) {
			c = ownKeys[names[i]]
		}
	}
	return c, isOwnKey(live, c)
}

// isOwnKey reports whether a table numbers its rows by the column. UUIDs, and texts such as a login, mean the same anywhere.
func isOwnKey(live *schema.Schema, c IDColumn) bool {
	known, name := types.Catalog{Schema: live}, strings.ToLower(c.Column.Name)
	isID := name == "id" || isNamedAfter(c.Column, c.Table)
	if known.In(c.Column.Type, types.String) {
		return isID
	}
	isHandedOut := c.Column.Identity || strings.Contains(c.Column.Default, "nextval(")
	return known.In(c.Column.Type, types.Numeric) && (isID || isHandedOut || IsUnique(c.Table, c.Column.Name) && !strings.HasSuffix(name, "id"))
}

// isNamedAfter is true for member_id, memberId or member_no, and a table member or members.
func isNamedAfter(column *schema.Column, table *schema.Relation) bool {
	return slices.Contains(tablesNamedIn(column), strings.ToLower(table.Name))
}

func tablesNamedIn(column *schema.Column) []string {
	for _, suffix := range []string{"id", "no", "nr", "number"} {
		if stem, isCut := strings.CutSuffix(strings.ToLower(column.Name), suffix); isCut && stem != "" {
			stem = strings.TrimSuffix(stem, "_")
			return []string{stem, stem + "s", stem + "es", strings.TrimSuffix(stem, "y") + "ies"}
		}
	}
	return nil
}
