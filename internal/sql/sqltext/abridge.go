package sqltext

import (
	"slices"
	"strings"
)

// Span is a range of bytes in a text.
type Span struct{ Start, End int }

// abridger blanks the items of long lists (VALUES rows, IN lists, ARRAY elements) that differ from an
// earlier item only in their constants. They add nothing to an analysis, and the parser needs about
// a kilobyte for each. Offsets are kept.
type abridger struct {
	scanner Scanner
	out     []byte
	lists   []Span // the lists that lost items
	token   Token
}

func abridge(scanner Scanner) (string, []Span) {
	a := abridger{scanner: scanner}
	afterDot := false
	for a.advance(); a.token.Kind != End; {
		word := a.spelling()
		isKeyword := a.token.Kind == Word && !afterDot
		afterDot = word == "."
		a.advance()
		switch {
		case !isKeyword:
		case strings.EqualFold(word, "values") && a.spelling() == "(":
			a.list(true)
		case strings.EqualFold(word, "in") && a.spelling() == "(", strings.EqualFold(word, "array") && a.spelling() == "[":
			a.advance()
			a.list(false)
		}
	}
	if a.out == nil {
		return scanner.Text, nil
	}
	return string(a.out), a.lists
}

func (a *abridger) advance() { a.token = a.scanner.Next() }

func (a *abridger) spelling() string { return a.scanner.Text[a.token.Start:a.token.End] }

// list stops early at anything but plain items, and leaves the scanner on the token that stopped it.
func (a *abridger) list(ofRows bool) {
	const mostShapes = 4096
	seen := map[string]bool{}
	whole := Span{Start: int(a.token.Start)}
	var shape []byte
	for comma := 0; ; a.advance() {
		var plain bool
		if shape, plain = a.item(shape[:0], ofRows); !plain {
			break
		}
		if seen[string(shape)] {
			whole.End = int(a.token.Start)
			a.blank(comma, whole.End)
		} else if len(seen) < mostShapes {
			seen[string(shape)] = true
		}
		if a.spelling() != "," {
			break
		}
		comma = int(a.token.Start)
	}
	if whole.End > 0 {
		a.lists = append(a.lists, whole)
	}
}

// endsAbridging are the words that start a query, or that let a constant change a name or a type.
var endsAbridging = []string{"select", "values", "table", "uescape", "float"}

// item reads one list item and returns its tokens without their constants.
func (a *abridger) item(shape []byte, isRow bool) ([]byte, bool) {
	if isRow && a.spelling() != "(" {
		return shape, false
	}
	for depth := 0; ; a.advance() {
		text := a.spelling()
		switch a.token.Kind {
		case End:
			return shape, false
		case String, Param:
			text = text[:1]
		case Number:
			if class := numberClassOf(text); class != noClass { // its type picks among overloads
				text = string(class)
			}
		case Word:
			if slices.ContainsFunc(endsAbridging, func(word string) bool { return strings.EqualFold(text, word) }) {
				return shape, false
			}
		case Punctuation:
			if closes := text == ")" || text == "]"; depth == 0 && (closes || text == ",") {
				return shape, len(shape) > 0
			} else if closes {
				depth--
			} else if text == "(" || text == "[" {
				depth++
			}
		case QuotedName, Operator:
		}
		shape = append(append(shape, byte(a.token.Kind)), text...)
		if isRow && depth == 0 {
			a.advance()
			return shape, true
		}
	}
}

func (a *abridger) blank(start, end int) {
	if a.out == nil {
		a.out = []byte(a.scanner.Text)
	}
	for i := start; i < end; i++ {
		a.out[i] = ' '
	}
}
