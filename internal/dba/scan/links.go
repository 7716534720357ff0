package scan

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// link is a reference from one column to another table's key.
type link struct {
	from, to     *table
	column, key  *column
	onlyByNaming bool // no foreign key declares it
}

// actor reports whether the link names who handled a row rather than whom it is about.
func (l link) actor() bool { return actorWords.anywhereIn(l.column.words) }

// link finds the keys, and the references between tables.
func (db *database) link() {
	for _, t := range db.tables {
		for _, key := range t.Keys {
			for _, name := range key.Columns {
				if c := t.column(name); c != nil {
					c.key = c.key || key.Primary
					c.unique = c.unique || key.Plain && len(key.Columns) == 1
				}
			}
		}
	}
	for _, t := range db.tables {
		for _, key := range db.foreignKeys(t.Relation) {
			db.declare(t, key)
		}
	}
	targets := db.targets()
	for _, t := range db.tables {
		for _, c := range t.columns {
			if target := targets.of(t, c); target != nil && target != t && !t.refersBy(c) {
				if key := target.primaryKey(); key != nil && db.sameType(c, key) {
					c.key = true
					addLink(link{t, target, c, key, true})
				}
			}
			_, isID := withoutID(c.words)
			c.key = c.key || isID && c.shape&(integer|identifier) != 0 && !identityNumbers.anywhereIn(c.words) && !c.naming.suggests(&device)
		}
	}
}

// foreignKeys includes those that are declared on a table's partitions alone.
func (db *database) foreignKeys(r *schema.Relation) []schema.ForeignKey {
	keys := slices.Clone(r.ForeignKeys)
	if r.Kind == schema.PartitionedTable {
		for _, oid := range db.live.Children(r.OID) {
			keys = append(keys, db.foreignKeys(db.live.Relation(oid))...)
		}
	}
	return keys
}

func (db *database) declare(t *table, key schema.ForeignKey) {
	target := db.byOID[key.Target]
	for i, name := range key.Columns {
		c := t.column(name)
		if c == nil {
			continue
		}
		c.key = true
		if target == nil {
			continue
		}
		other := target.column(key.TargetColumns[i])
		if other == nil {
			continue
		}
		other.key = true
		// One column of a longer key finds the right row only if it is unique by itself.
		if target != t && (len(key.Columns) == 1 || other.unique) && !t.refersBy(c) {
			addLink(link{t, target, c, other, false})
		}
	}
}

func addLink(l link) {
	l.from.links, l.to.referrers = append(l.from.links, l), append(l.to.referrers, l)
}

func (db *database) sameType(a, b *column) bool {
	left, right := db.live.Base(a.Type), db.live.Base(b.Type)
	if left == nil || right == nil || left.Category == 'A' || right.Category == 'A' {
		return false
	}
	plainText := func(t *schema.Type) bool { return t.OID == schema.Text || t.OID == schema.Varchar }
	return left == right || a.shape == integer && b.shape == integer || plainText(left) && plainText(right)
}

func (t *table) refersBy(c *column) bool {
	return slices.ContainsFunc(t.links, func(l link) bool { return l.column == c })
}

func (t *table) primaryKey() *column {
	for _, key := range t.Keys {
		if key.Primary && len(key.Columns) == 1 {
			return t.column(key.Columns[0])
		}
	}
	return nil
}

// withoutID returns "customer" for customer_id, CustomerID, customerid, id_customer and fk_customer.
func withoutID(words []string) (stem string, isID bool) {
	marks := func(word string) bool { return word == "id" || word == "fk" || word == "uuid" || word == "uid" }
	rest := slices.DeleteFunc(slices.Clone(words), marks)
	stem = strings.Join(rest, "")
	if len(rest) < len(words) {
		return stem, true
	}
	if cut, found := strings.CutSuffix(stem, "id"); found && personWords.has(cut) {
		return cut, true
	}
	return stem, false
}
