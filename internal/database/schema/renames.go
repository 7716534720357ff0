package schema

import (
	"iter"
	"slices"
	"strings"
	"unicode/utf8"
)

// renames collects the changes that put other parts out of date without touching their rows.
type renames struct {
	words     map[string]bool // a text with one of these may mention a changed name
	symbols   []string        // changed names without a word, such as operators
	operators bool            // an operator changed, perhaps from a shell to one with a function
}

// note compares p with what s has in its place.
func (r *renames) note(s *Schema, p *part) {
	old := s.part(p.partKey)
	if old != nil && old.version == p.version {
		return
	}
	renamed := old != nil && (old.Name != p.Name || old.Namespace != p.Namespace)
	if renamed {
		r.add(old.Name)
	}
	if renamed || old == nil {
		r.noteColumn(s, p.partKey)
	}
	r.operators = r.operators || old != nil && p.object.class() == operatorClass
}

// noteColumn is for a part that came, went or was renamed. Alias lists and USING joins are deparsed according to
// all of a relation's columns, named in them or not.
func (r *renames) noteColumn(s *Schema, key partKey) {
	if key.source != columnSource {
		return
	}
	if relation := s.part(partKey{object: key.object, source: relationSource, id: key.id}); relation != nil {
		r.add(relation.Name)
	}
}

func (r *renames) add(name string) {
	for word := range wordsOf(name) {
		if r.words == nil {
			r.words = map[string]bool{}
		}
		r.words[word] = true
		return
	}
	// Quotes inside a name are doubled in a text, so only what precedes them is sure to appear.
	if quote := strings.IndexAny(name, `"'`); quote >= 0 {
		name = name[:quote]
	}
	r.symbols = append(r.symbols, name)
}

// outdated returns the keys of the parts of s to read again, other than those just read.
func (r *renames) outdated(s *Schema, justRead []*part) []partKey {
	if r.words == nil && r.symbols == nil && !r.operators {
		return nil
	}
	fresh := make(map[partKey]bool, len(justRead))
	for _, p := range justRead {
		fresh[p.partKey] = true
	}
	var keys []partKey
	for p := range partsIn(s.buckets[:]...) {
		if (r.operators && readsOperators(p) || slices.ContainsFunc(p.Texts, r.mentionedIn)) && !fresh[p.partKey] {
			keys = append(keys, p.partKey)
		}
	}
	return keys
}

func readsOperators(p *part) bool {
	switch p.Detail.(type) {
	case *operatorRow, *aggregateRow:
		return true
	}
	return false
}

func (r *renames) mentionedIn(text string) bool {
	for word := range wordsOf(text) {
		if r.words[word] {
			return true
		}
	}
	return text != "" && slices.ContainsFunc(r.symbols, func(symbol string) bool { return strings.Contains(text, symbol) })
}

func wordsOf(text string) iter.Seq[string] {
	return strings.FieldsFuncSeq(text, func(c rune) bool {
		return c < utf8.RuneSelf && c != '_' && (c < '0' || c > '9') && (c < 'a' || c > 'z') && (c < 'A' || c > 'Z')
	})
}
