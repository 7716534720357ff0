package like

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// fillings is what a question mark may have stood for, as in interval ?, varchar(?), data ? key, nullif(?), ?[?]
// and ? UESCAPE ?.
var fillings = []string{" '!' ", " 1 ", "?", " 1, 1 ", " $1 ", " U&'1' "}

const (
	// suspects is how many question marks before a syntax error may be its cause.
	suspects = 3
	deepest  = 4000
	parses   = math.MaxInt
)

// draft is a pattern with a filling for each question mark.
type draft struct {
	text   string
	marks  []int // the offsets of the question marks
	chosen []int // for each, an index into fillings
}

// fill finds a statement that a pattern could be the print of. The grammar decides what each question mark is.
func fill(text string) (string, *pg.Node, error) {
	d := newDraft(text)
	tree, err := d.parse()
	for errors.Is(err, sqltext.ErrSyntax) {
		if at := d.errorOffset(); !d.getPast(at) {
			return "", nil, fmt.Errorf("it is not valid SQL near character %d; write ? or $1 for each constant", utf8.RuneCountInString(text[:at])+1)
		}
		tree, err = d.parse()
	}
	if err != nil {
		return "", nil, err
	}
	defer tree.Release()
	if len(tree.Statements) != 1 {
		return "", nil, errors.New("it is not one statement")
	}
	return d.String(), tree.Statements[0].GetStmt(), nil
}

func newDraft(text string) *draft {
	d, scanner := &draft{text: text}, sqltext.Scanner{Text: text}
	for token := scanner.Next(); token.Kind != sqltext.End; token = scanner.Next() {
		for at := int(token.Start); token.Kind == sqltext.Operator && at < int(token.End); at++ {
			if text[at] == '?' {
				d.marks, d.chosen = append(d.marks, at), append(d.chosen, 0)
			}
		}
	}
	return d
}

func (d *draft) String() string {
	var out strings.Builder
	copied := 0
	for i, at := range d.marks {
		out.WriteString(d.text[copied:at] + fillings[d.chosen[i]])
		copied = at + 1
	}
	return out.String() + d.text[copied:]
}

func (d *draft) parse() (*sqltext.Tree, error) {
	return sqltext.NewParser(deepest, math.MaxInt64).Parse(context.Background(), d.String(), sqltext.Options{Whole: true})
}

// errorOffset returns where in the pattern the grammar gives up, or parses if it does not.
func (d *draft) errorOffset() int {
	if tree, err := d.parse(); !errors.Is(err, sqltext.ErrSyntax) {
		if err == nil {
			tree.Release()
		}
		return parses
	}
	// The text is shallow enough for the C parser, whose own error has the position.
	filled := []rune(d.String())
	_, err := parser.ParseToProtobuf(string(filled))
	failure, ok := errors.AsType[*parser.Error](err)
	if !ok || failure.Cursorpos < 1 {
		return 0
	}
	offset := len(string(filled[:min(failure.Cursorpos-1, len(filled))]))
	for i := 0; i < len(d.marks) && d.marks[i] < offset; i++ {
		offset = max(d.marks[i], offset-len(fillings[d.chosen[i]])+1)
	}
	return min(offset, len(d.text))
}

// getPast tries every filling of the last question marks up to an error, and keeps those that get the grammar furthest.
func (d *draft) getPast(offset int) bool {
	end, _ := slices.BinarySearch(d.marks, offset+1)
	tried := d.chosen[max(0, end-suspects):end]
	best, furthest := slices.Clone(tried), offset
	for clear(tried); furthest != parses; {
		if reached := d.errorOffset(); reached > furthest {
			best, furthest = slices.Clone(tried), reached
		}
		if !nextCombination(tried) {
			break
		}
	}
	copy(tried, best)
	return furthest > offset
}

func nextCombination(chosen []int) bool {
	for i := range slices.Backward(chosen) {
		if chosen[i] = (chosen[i] + 1) % len(fillings); chosen[i] != 0 {
			return true
		}
	}
	return false
}
