package scan

import (
	"cmp"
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
var plainKeyWords = terms(`id uuid guid pk key no nr nbr num number nummer numero code cd cod seq name ref`)

// numberWords do the work of "id" in a name such as cust_no.
var numberWords = terms(`no nr nbr num number nummer numero code cd cod codigo codice key ref sk`)

func (db *database) targets() targets {
	found := targets{byName{}, byName{}, byName{}}
	for _, t := range db.tables {
		words := nouns(t.words)
		if len(words) == 0 {
			continue
		}
		name := strings.Join(words, "")
		for _, stem := range append(singulars(name), singular(name)) {
			found.byStem[[2]string{t.Namespace, stem}] = t
		}
		for _, stem := range singulars(words[len(words)-1]) {
			found.byPart.add(t, stem, t)
		}
		if t.prefix != "" {
			found.byPart.add(t, t.prefix, t)
		}
		const shortestStart = 3
		for n := shortestStart; n < len(name) && len(words) == 1; n++ {
			found.byPart.add(t, name[:n], t)
		}
		if key := t.primaryKey(); key != nil && !t.refersBy(key) {
			found.addColumn(t, key, t)
		}
		for _, l := range t.links {
			if l.key == l.to.primaryKey() {
				found.addColumn(t, l.column, l.to)
			}
		}
	}
	return found
}

func (ts targets) addColumn(from *table, c *column, to *table) {
	for _, words := range [][]string{c.spelled, c.words} {
		if slices.ContainsFunc(words, func(word string) bool { return !plainKeyWords.has(word) }) {
			ts.byColumn.add(from, strings.Join(words, ""), to)
		}
	}
}

func (ts targets) of(t *table, c *column) *table {
	// In package_file, version_id leads to package_version rather than to version.
	if stem, isID := withoutID(c.spelled); isID && stem != "" && c != t.primaryKey() {
		for n := len(t.words) - 1; n > 0; n-- {
			if sibling := ts.byStem[[2]string{t.Namespace, strings.Join(t.words[:n], "") + stem}]; sibling != nil && sibling != t && !personWords.has(stem) {
				return sibling
			}
		}
	}
	target := ts.named(t, c, c.spelled)
	if target != nil || c == t.primaryKey() {
		return target
	}
	if target = ts.named(t, c, c.words); target != nil || len(c.words) < 3 {
		return target
	}
	return ts.named(t, c, c.words[1:]) // as in billing_address_id
}

func (ts targets) named(t *table, c *column, words []string) *table {
	stem, isID := withoutID(words)
	if target := ts.byStem[[2]string{t.Namespace, stem}]; isID && target != nil {
		return target
	}
	if target := ts.byColumn[[2]string{t.Namespace, strings.Join(words, "")}]; target != nil {
		return target
	}
	if c == t.primaryKey() {
		return nil
	}
	// A card_no or a phone_number is data, even beside a table of that name.
	if !isID && c.naming.options == nil {
		stem, isID = withoutNumber(words)
	}
	if !isID && c.shape&(integer|identifier) != 0 && c.naming.options == nil {
		// A column named customer refers to one. A column named customers counts them.
		if target := ts.byStem[[2]string{t.Namespace, stem}]; target != nil && !strings.HasSuffix(stem, "s") {
			return target
		}
	}
	if !isID {
		return nil
	}
	return cmp.Or(ts.byStem[[2]string{t.Namespace, stem}], ts.byPart[[2]string{t.Namespace, stem}])
}

// withoutNumber returns "cust" for cust_no and cod_cust.
func withoutNumber(words []string) (stem string, numbered bool) {
	rest := slices.DeleteFunc(slices.Clone(words), numberWords.lists)
	return strings.Join(rest, ""), len(rest) < len(words)
}
