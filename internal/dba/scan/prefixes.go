package scan

import (
	"slices"
	"strings"
)

// typePrefixes are those of Hungarian notation.
var typePrefixes = terms(`str txt chr vch vc sz mem int lng num dbl sng dec flt cur mny byt bln bit bool dtm dte dt dat fld col s n i b c d f l v`)

// readNames cuts every name into words, less the prefixes that a naming convention adds.
func (db *database) readNames() {
	namings, compounds := map[string]naming{}, map[string][]string{}
	split := func(words []string) (parts []string) {
		for _, word := range words {
			if compounds[word] == nil {
				compounds[word] = splitCompound(word)
			}
			parts = append(parts, compounds[word]...)
		}
		return parts
	}
	for _, t := range db.tables {
		t.words = split(splitWords(t.Name))
		for _, c := range t.columns {
			c.spelled = splitWords(c.Name)
			c.words = c.spelled
		}
		t.dropTypePrefixes()
		t.dropSharedPrefix()
		for _, c := range t.columns {
			c.spelled, c.words = split(c.spelled), split(c.words)
			text := strings.Join(c.words, " ")
			if _, known := namings[text]; !known {
				namings[text] = readName(text, c.words)
			}
			c.naming = namings[text]
		}
	}
}

// most reports whether enough columns follow a convention for it to be the table's.
func (t *table) most(follows func(*column) bool) bool {
	n := t.count(follows)
	return n >= 3 && 3*n >= 2*len(t.columns)
}

// dropTypePrefixes leaves Phone of strPhone.
func (t *table) dropTypePrefixes() {
	prefixed := func(c *column) bool { return len(c.words) > 1 && typePrefixes.lists(c.words[0]) }
	if !t.most(prefixed) {
		return
	}
	for _, c := range t.columns {
		if prefixed(c) {
			c.words = c.words[1:]
		}
	}
}

// dropSharedPrefix leaves name of sup_name, and SEX of CMSEX.
func (t *table) dropSharedPrefix() {
	if len(t.columns) == 0 {
		return
	}
	// The keys, which may be named after other tables, come first, and the bookkeeping last.
	middle := t.columns[len(t.columns)/2].words
	if len(middle) == 0 {
		return
	}
	first := middle[0]
	if t.most(func(c *column) bool { return len(c.words) > 1 && c.words[0] == first }) {
		t.dropPrefix(first, func(word string) bool { return word == first })
		return
	}
	const shortest, longest = 2, 4
	for n := min(longest, len(first)-2); n >= shortest; n-- {
		starts := func(word string) bool { return len(word) >= n+2 && word[:n] == first[:n] }
		if t.most(func(c *column) bool { return len(c.words) > 0 && starts(c.words[0]) }) {
			t.dropPrefix(first[:n], starts)
			return
		}
	}
}

func (t *table) dropPrefix(prefix string, starts func(word string) bool) {
	// In card_number and address_line the prefix is part of the meaning.
	names := func(k *kind) bool { return k != &freeText && k != &amount && k.terms.lists(prefix) }
	if len(prefix) > 2 && (cardWords.has(prefix) || slices.ContainsFunc(kinds, names)) {
		return
	}
	t.prefix = prefix
	for _, c := range t.columns {
		switch {
		case len(c.words) == 0 || !starts(c.words[0]):
		case c.words[0] != prefix:
			c.words = append([]string{c.words[0][len(prefix):]}, c.words[1:]...)
		case len(c.words) > 1:
			c.words = c.words[1:]
		}
	}
}
