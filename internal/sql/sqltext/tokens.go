package sqltext

import (
	"sort"
	"strings"
)

// Tokens is a text with all its tokens. An index out of range reads as an End token.
type Tokens struct {
	Text    string
	list    []Token
	partner []int32 // of a bracket, the other bracket; else the token itself
}

// Tokenize scans a whole text.
func Tokenize(text string, backslashEscapes bool) *Tokens {
	t := &Tokens{Text: text}
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	var open []int32
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		i := int32(len(t.list))
		t.list, t.partner = append(t.list, token), append(t.partner, i)
		if token.Kind != Punctuation {
			continue
		}
		switch c := text[token.Start]; {
		case c == '(' || c == '[':
			open = append(open, i)
		case (c == ')' || c == ']') && len(open) > 0:
			first := open[len(open)-1]
			t.partner[i], t.partner[first], open = first, i, open[:len(open)-1]
		}
	}
	return t
}

// Len returns the number of tokens.
func (t *Tokens) Len() int { return len(t.list) }

// At returns token i.
func (t *Tokens) At(i int) Token {
	if i < 0 || i >= len(t.list) {
		return Token{End, int32(len(t.Text)), int32(len(t.Text))}
	}
	return t.list[i]
}

// Index returns the token at a byte offset, or the first one after it.
func (t *Tokens) Index(offset int32) int {
	return sort.Search(len(t.list), func(i int) bool { return t.list[i].End > offset })
}

// Partner returns the bracket that pairs with token i, or i.
func (t *Tokens) Partner(i int) int {
	if i < 0 || i >= len(t.list) {
		return i
	}
	return int(t.partner[i])
}

// Skip returns the token after i, or after the whole group if i opens one.
func (t *Tokens) Skip(i int) int { return max(i, t.Partner(i)) + 1 }

// Between returns the text of tokens first up to, but not including, end.
func (t *Tokens) Between(first, end int) string {
	if end <= first {
		return ""
	}
	return t.Text[t.At(first).Start:t.At(end-1).End]
}

// Is reports whether token i is one of the given lower-case keywords, operators or punctuation marks.
// A word after a dot is a name, whatever it spells.
func (t *Tokens) Is(i int, spellings ...string) bool {
	token := t.At(i)
	if token.Kind != Word && token.Kind != Operator && token.Kind != Punctuation {
		return false
	}
	text := t.Text[token.Start:token.End]
	for _, spelling := range spellings {
		if len(text) == len(spelling) && Lower(text) == spelling {
			return token.Kind != Word || t.Between(i-1, i) != "."
		}
	}
	return false
}

// Name returns the name that token i spells, or "" if it is no plain or quoted name.
func (t *Tokens) Name(i int) string {
	switch text := t.Between(i, i+1); {
	case t.At(i).Kind == Word:
		return Truncate(Lower(text))
	case t.At(i).Kind == QuotedName && len(text) > 2 && text[0] == '"':
		return Truncate(strings.ReplaceAll(text[1:len(text)-1], `""`, `"`))
	}
	return ""
}

// FirstWord returns the keyword that a statement starts with, in lower case.
func FirstWord(text string) string {
	scanner := Scanner{Text: text}
	if token := scanner.Next(); token.Kind == Word && token.End-token.Start <= MaxIdentifier {
		return Lower(text[token.Start:token.End])
	}
	return ""
}
