package scan

import (
	"slices"
	"strings"
)

// targets guesses which table a column refers to where no foreign key says so.
type targets struct {
	byStem   byName // customer_id leads to customers
	byColumn byName // cif_no leads to the one table whose key it is, or to where a foreign key of that name leads
	byPart   byName // line_id leads to service_line, and id_czyt to czytelnik
}

// byName holds nil for a name that several tables of a schema share.
type byName map[[2]string]*table

func (m byName) add(from *table, name string, t *table) {
	key := [2]string{from.Namespace, name}
	if known, taken := m[key]; taken && known != t {
		t = nil
	}
	m[key] = t
}

// plainKeyWords name a key without saying of what.
var plainKeyWords = terms(`id uuid guid pk key no nr num number nummer numero code cd cod seq name ref`)

func (db *database) targets() targets {
	found := targets{byName{}, byName{}, byName{}}
	for _, t := range db.tables {
		words := nouns(t.words)
		if len(words) == 0 {
			continue
		}
		name := strings.Join(words, "")
		for _, stem := range singulars(name) {
			found.byStem[[2]string{t.Namespace, stem}] = t
		}
		for _, stem := range singulars(words[len(words)-1]) {
			found.byPart.add(t, stem, t)
		}
		const shortestStart = 4
		for n := shortestStart; n < len(name) && len(words) == 1; n++ {
			found.byPart.add(t, name[:n], t)
		}
		if key := t.primaryKey(); key != nil && !t.refersBy(key) && key.saysOfWhat() {
			found.byColumn.add(t, strings.Join(key.words, ""), t)
		}
		for _, l := range t.links {
			if l.key == l.to.primaryKey() && l.column.saysOfWhat() {
				found.byColumn.add(t, strings.Join(l.column.words, ""), l.to)
			}
		}
	}
	return found
}

func (c *column) saysOfWhat() bool {
	return slices.ContainsFunc(c.words, func(word string) bool { return !plainKeyWords.has(word) })
}

func (ts targets) of(t *table, c *column) *table {
	if target := ts.named(t, c, c.words); target != nil || len(c.words) < 3 || c == t.primaryKey() {
		return target
	}
	return ts.named(t, c, c.words[1:]) // as in billing_address_id, or where each column starts with its table's letters
}

func (ts targets) named(t *table, c *column, words []string) *table {
	stem, isID := withoutID(words)
	if target := ts.byStem[[2]string{t.Namespace, stem}]; isID && target != nil {
		return target
	}
	if target := ts.byColumn[[2]string{t.Namespace, strings.Join(words, "")}]; target != nil {
		return target
	}
	if isID && c != t.primaryKey() {
		return ts.byPart[[2]string{t.Namespace, stem}]
	}
	return nil
}
