package scan

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// link is a reference from some columns to another table's key.
type link struct {
	from, to      *table
	columns, keys []*column
	column, key   *column // the two of those that say what is referred to, unlike a tenant's id
	role          role
	onlyByNaming  bool // no foreign key declares it
}

// actor reports whether the link names who handled a row rather than whom it is about.
func (l link) actor() bool { return l.role >= creator }

// declareLinks finds the keys, and the references that foreign keys declare.
func (db *database) declareLinks() {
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
}

// guessLinks finds the references that only names show.
func (db *database) guessLinks(all userTables) {
	targets := db.targets()
	for _, t := range db.tables {
		users := all.of(t)
		for _, c := range t.columns {
			if !t.refersBy(c) && !t.isPaired(c) && !c.isDeclared {
				target := targets.of(t, c)
				stem, _ := withoutID(c.words)
				switch isExact := target != nil && target != t && target == targets.byStem[[2]string{t.Namespace, stem}]; {
				case isExact:
				case stem == "parent": // in a tree
					target = nil
				case users != nil && c != t.primaryKey() && t.namesUser(c) && (target == nil || target == t || !target.mayHoldUsers(users)):
					target = users
				}
				if target != nil && target != t {
					db.guess(t, c, target)
				}
			}
			_, isID := withoutID(c.words)
			c.key = c.key || isID && c.shape&(integer|identifier) != 0 && !identityNumbers.anywhereIn(c.words) && !c.naming.suggests(&device)
		}
	}
}

// mayHoldUsers tells blog_author from team_user, of which the name alone suggests people.
func (t *table) mayHoldUsers(users *table) bool {
	return t.seemsOfPeople() && (len(nouns(t.words)) == 1 || t.hasIdentity() && !t.mentions(users))
}

// guess links a column to the key of its own name, as member_no to members.no, or else to the primary key. The rest of a
// longer key must have the same names in both tables.
func (db *database) guess(t *table, c *column, target *table) {
	isNamesake := func(key *column) bool {
		return key.Name == c.Name || len(key.spelled) == 1 && len(c.spelled) > 1 && key.spelled[0] == c.spelled[len(c.spelled)-1]
	}
	for _, isWanted := range []func(schema.Key, *column) bool{
		func(key schema.Key, c *column) bool { return key.Plain && isNamesake(c) },
		func(key schema.Key, c *column) bool {
			return key.Primary && (len(key.Columns) == 1 || target.isOwnID(c))
		},
	} {
		for _, key := range target.Keys {
			l := link{from: t, to: target, column: c, onlyByNaming: true}
			for _, name := range key.Columns {
				own, far := t.column(name), target.column(name)
				if far != nil && l.key == nil && isWanted(key, far) {
					own, l.key = c, far
				}
				if own != nil && far != nil && sameType(db.live, own, far) && !slices.Contains(l.columns, own) {
					l.columns, l.keys = append(l.columns, own), append(l.keys, far)
				}
			}
			if l.key != nil && len(l.columns) == len(key.Columns) {
				addLink(l)
				return
			}
		}
	}
	// Some schemas have no keys at all.
	if id := target.firstColumn(target.isOwnID); len(target.Keys) == 0 && id != nil && sameType(db.live, c, id) && !t.isOwnID(c) {
		addLink(link{from: t, to: target, columns: []*column{c}, keys: []*column{id}, column: c, key: id, onlyByNaming: true})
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
	l := link{from: t, to: db.byOID[key.Target]}
	for i, name := range key.Columns {
		c := t.column(name)
		if c == nil {
			return
		}
		c.key, c.isDeclared = true, c.isDeclared || len(key.Columns) == 1
		if l.to == nil || l.to.column(key.TargetColumns[i]) == nil {
			continue
		}
		other := l.to.column(key.TargetColumns[i])
		other.key = true
		l.columns, l.keys = append(l.columns, c), append(l.keys, other)
		if l.column == nil || !l.key.unique && (!slices.ContainsFunc(l.column.stem(), l.to.isCalled) && !l.to.isOwnID(l.key) || other.unique) {
			l.column, l.key = c, other
		}
	}
	isKnown := slices.ContainsFunc(t.links, func(other link) bool { return other.to == l.to && slices.Equal(other.columns, l.columns) })
	if len(l.columns) == len(key.Columns) && l.to != t && !isKnown {
		addLink(l)
	}
}

func addLink(l link) {
	for _, c := range slices.Concat(l.columns, l.keys) {
		c.key = true
	}
	l.role = roleOf(l.from, l.column, l.to)
	l.from.links, l.to.referrers = append(l.from.links, l), append(l.to.referrers, l)
}

func sameType(live *schema.Schema, a, b *column) bool {
	left, right := live.Base(a.Type), live.Base(b.Type)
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

var idWords = terms(`id fk uuid uid`)

// withoutID returns "customer" for customer_id, CustomerID, customerid, id_customer and fk_customer.
func withoutID(words []string) (stem string, isID bool) {
	rest := slices.DeleteFunc(slices.Clone(words), idWords.lists)
	stem = strings.Join(rest, "")
	if len(rest) < len(words) {
		return stem, true
	}
	if cut, found := strings.CutSuffix(stem, "id"); found && personWords.has(cut) {
		return cut, true
	}
	return stem, false
}
