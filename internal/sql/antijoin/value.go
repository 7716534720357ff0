package antijoin

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// scan is one reading of a site. A WITH query's tables have one for each reference to it.
type scan struct {
	*site
	// isMatched is set where its rows are matched with others, or looked up by their subject. Otherwise they only yield a
	// figure to compare with, as in age > ALL (SELECT …), which is one of the visible people as promised.
	isMatched bool
	// isLookedUp is set where a condition equates its subject with a constant or a parameter.
	isLookedUp bool
}

// variable is a value with an identity: a scan's column, a parameter, or an output of a set operation.
type variable struct {
	scan      *scan
	column    string
	parameter int32
	output    *bind.Column
}

// value is what an expression yields, as far as hidden rows bear on it.
type value struct {
	is      variable // zero unless it is one, unchanged
	fields  []value  // of a row that is spelt out
	from    []*scan  // whose columns it is computed from
	changes changes
	cells   []cell // of suppression tables, that it may hold
}

// cell is a column of a suppression table.
type cell struct {
	*site
	column      *schema.Column
	isProtected bool
	// isAbsent is set once an anti-join has left only the rows in which it is NULL.
	isAbsent bool
}

func (c cell) expose(how string) {
	if c.exposure == "" {
		c.exposure = how + " its column " + c.column.Name
	}
}

// merge returns a value that may be any of some.
func merge(values ...value) (merged value) {
	for _, v := range values {
		merged.from, merged.changes, merged.cells = union(merged.from, v.from), union(merged.changes, v.changes), union(merged.cells, v.cells)
	}
	return merged
}

// moved returns the value with other changes.
func (v value) moved(list changes) value { return value{from: v.from, changes: list, cells: v.cells} }

// match takes note of values that are compared for being the same, or alike.
func match(values ...value) {
	scans := merge(values...).from
	for _, s := range scans {
		s.isMatched = s.isMatched || len(scans) > 1
	}
	for _, v := range values {
		if s := v.is.scan; s != nil && slices.Contains(s.owner.Columns(), v.is.column) {
			s.isMatched = true
		}
	}
}

// union never changes its arguments.
func union[S ~[]T, T comparable](list, more S) S {
	if len(list) == 0 {
		return more
	}
	known := len(list)
	list = slices.Clip(list)
	for _, item := range more {
		if !slices.Contains(list[:known], item) {
			list = append(list, item)
		}
	}
	return list
}

// moves is the ways in which a value or a set of rows can differ once some rows are hidden.
type moves uint8

const (
	falls moves = 1 << iota // true to false, or to a smaller count or fewer rows
	rises
	nulls

	anyWay = falls | rises | nulls
)

// transfer says how a result moves if an operand falls, rises or becomes NULL.
type transfer struct{ onFall, onRise, onNull moves }

var (
	monotone  = transfer{falls, rises, nulls}
	negation  = transfer{rises, falls, nulls}
	strict    = transfer{anyWay, anyWay, nulls}
	arbitrary = transfer{anyWay, anyWay, anyWay}
	isTrue    = transfer{falls, rises, falls} // also a condition's effect on rows, and that of rows on their count
	isFalse   = transfer{rises, falls, falls}
	isNull    = transfer{anyWay, anyWay, rises}
	firstRow  = transfer{nulls, anyWay, anyWay} // rows' effect on a value that is taken from them
)

func (t transfer) apply(m moves) (result moves) {
	for i, outcome := range []moves{t.onFall, t.onRise, t.onNull} {
		if m&(1<<i) != 0 {
			result |= outcome
		}
	}
	return result
}

// change is what hiding a row of one scan can do.
type change struct {
	scan  *scan
	moves moves
	// given holds for every such row that makes a difference.
	given *equalities
	// isTest is set where it reaches a value through a boolean.
	isTest bool
	// addsPeople is set where it has added people's rows, and isSamePerson where those are hidden along with it.
	addsPeople, isSamePerson bool
}

type changes []change

// equalities is a list that several changes can share the end of.
type equalities struct {
	pairs [][2]variable
	next  *equalities
}

func (list changes) each(edit func(*change)) (edited changes) {
	for _, c := range list {
		if edit(&c); !slices.Contains(edited, c) {
			edited = append(edited, c)
		}
	}
	return edited
}

func (list changes) through(t transfer) changes {
	return list.each(func(c *change) { c.moves = t.apply(c.moves) })
}

// tested is through for a boolean, which holds no people.
func (list changes) tested(t transfer) changes {
	return list.each(func(c *change) { c.moves, c.isTest, c.addsPeople = t.apply(c.moves), true, false })
}

// asRows returns what a condition's changes do to the rows that it chooses.
func (list changes) asRows() changes {
	return list.each(func(c *change) { c.moves, c.isTest, c.addsPeople = isTrue.apply(c.moves), false, false })
}

// where adds what the rows must meet to make a difference.
func (list changes) where(pairs [][2]variable) changes {
	if len(pairs) == 0 || len(list) == 0 {
		return list
	}
	longer := map[*equalities]*equalities{}
	return list.each(func(c *change) {
		if longer[c.given] == nil {
			longer[c.given] = &equalities{pairs, c.given}
		}
		c.given = longer[c.given]
	})
}

// pairsOf returns what is known once two values are equal.
func pairsOf(left, right value) (pairs [][2]variable) {
	for i := 0; len(left.fields) == len(right.fields) && i < len(left.fields); i++ {
		pairs = append(pairs, pairsOf(left.fields[i], right.fields[i])...)
	}
	if left.is != (variable{}) && right.is != (variable{}) {
		pairs = append(pairs, [2]variable{left.is, right.is})
	}
	return pairs
}
