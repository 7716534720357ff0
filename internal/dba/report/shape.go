package report

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/like"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

var (
	parameter    = regexp.MustCompile(`\B\$\d+`)
	constantList = regexp.MustCompile(`\?(?: ?, ?-?\?)+`)
	rowList      = regexp.MustCompile(`\(\?\)(?: ?, ?\(\?\))+`)
)

// shape makes statements equal that differ in their parameters or in the length of a list of constants.
// The log has already replaced each literal with a question mark.
func shape(statement string) string {
	statement = parameter.ReplaceAllString(strings.TrimRight(statement, "; "), "?")
	return rowList.ReplaceAllString(constantList.ReplaceAllString(statement, "?"), "(?)")
}

// shapesOf returns the distinct shapes of some groups, the most frequent first.
func shapesOf(groups []*Group) []string {
	var shapes []string
	events := map[string]int64{}
	first := map[like.Digest]string{}
	for _, g := range groups {
		if _, seen := first[g.digest]; !seen {
			first[g.digest], shapes = g.Statement, append(shapes, g.Statement)
		}
		events[first[g.digest]] += g.events()
	}
	slices.SortStableFunc(shapes, func(a, b string) int { return cmp.Compare(events[b], events[a]) })
	return shapes
}

// testedOrWritten returns those of some columns that a shape seems to have in a condition, or to write.
// It goes by tokens, since a shape with its question marks does not parse.
func testedOrWritten(shape string, columns []column) []column {
	tokens := sqltext.Tokenize(shape, false)
	names, counts := map[string]bool{}, false
	for i := range tokens.Len() {
		switch {
		case tokens.Is(i, "delete"): // it needs every class
			return columns
		case tokens.Is(i, "where", "on", "using", "having", "insert", "update", "merge"):
			counts = true
		case tokens.Is(i, "returning", "order", "group"):
			counts = false
		case counts:
			names[tokens.Name(i)] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return !names[c.stored] })
}
