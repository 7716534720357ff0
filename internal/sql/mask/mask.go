// Package mask works out from a bound statement where it reads and writes the cells that a purpose may not see.
// Package rewrite edits the text by the plan, and the result is analysed again: a touch that is left denies the statement.
package mask

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
)

// Rule says which cells are masked. The zero value masks none.
type Rule struct {
	Forbidden Classes // that the purpose may not use
	// WithoutConsent masks the other protected cells of the people who have not consented.
	WithoutConsent bool
}

// Covers reports whether the rule masks a touched column in some rows. A temporary copy was masked when it was made.
func (r Rule) Covers(touch effects.Touch) bool {
	return r.Forbidden.Has(touch.Class) || r.WithoutConsent && touch.Copy == nil
}

// FirstCovered returns a label by which to name what cannot be masked: that of a forbidden column, if there is one.
func (r Rule) FirstCovered(touches []effects.Touch) (first catalog.Label) {
	for _, touch := range slices.Backward(touches) {
		if r.Forbidden.Has(touch.Class) || r.Covers(touch) && !r.Forbidden.Has(first.Class) {
			first = touch.Label
		}
	}
	return first
}

// Classes is a set of protected classes.
type Classes uint8

var protected = []catalog.Class{catalog.PII, catalog.Sensitive, catalog.PHI, catalog.PCI, catalog.Financial, catalog.Confidential}

// AllBut returns the protected classes that are not listed.
func AllBut(listed []catalog.Class) (set Classes) {
	for i, class := range protected {
		if !slices.Contains(listed, class) {
			set |= 1 << i
		}
	}
	return set
}

// Has reports whether a class is in the set.
func (c Classes) Has(class catalog.Class) bool {
	i := slices.Index(protected, class)
	return i >= 0 && c&(1<<i) != 0
}

// Statement is the mask plan of one statement. Every location is a byte offset into its text.
type Statement struct {
	Subqueries

	Reads      []*Read // of single columns
	Rows       []Row
	Stars      []Star
	Rechecks   []Recheck
	Consents   []*Consent
	References []bind.Reference
	Updates    []Update
	Inserts    []Insert
	// FilterScopes is what the row filter asks of the entries whose consent is Filtered.
	FilterScopes [][]catalog.Scope

	// Masked is the touched columns that it may show or keep masked.
	Masked  []catalog.Label
	Refusal *Refusal
}

// Subqueries is the relations that must first become subqueries. If there are any, the rest of the plan is void.
type Subqueries struct {
	// Wrapped become SELECT ... FROM the relation, which passes on the columns that are used and the listed ones.
	Wrapped map[*bind.RangeEntry][]string
	// Expanded are views, which become their definitions.
	Expanded effects.Set[*bind.RangeEntry]
}

// HasSubqueries reports whether there are any.
func (s Subqueries) HasSubqueries() bool { return len(s.Wrapped)+len(s.Expanded) > 0 }

// Refusal says why a column cannot be masked in a statement.
type Refusal struct {
	Label catalog.Label
	Why   string
	Hint  string // "" for the usual one
}

// Consent is the question whether the person of an entry's row has consented. One answer serves all its cells.
type Consent struct {
	Entry    *bind.RangeEntry
	Key      []string         // the entry's columns that lead to the person; nil under `subject: session`
	Relation *schema.Relation // whose route starts there
	Scopes   [][]catalog.Scope
	// Joined is set where a lateral subquery beside the entry gives the answer. Otherwise each cell asks by itself.
	Joined bool
	// Filtered is set where a condition rejects the rows without it in any case. The row filter then removes them, and
	// the cells stay as they are, so that an index on them can be used.
	Filtered bool
}

// Read is a read of a masked column.
type Read struct {
	*Cell
	Location int32 // of the column reference; 0 within a Row or a Star
	// InCondition is set where only conditions use it, so that a cell without consent is NULL.
	InCondition bool
	// Stored is set where the value is stored elsewhere, so that a cell without consent is an error.
	Stored bool
	// Unused is set where the value goes nowhere.
	Unused bool
	// MayBeAbsent is set where there may be no row: on the nullable side of an outer join, or in RETURNING old.
	MayBeAbsent bool
}

// Columns is all the columns of an entry.
type Columns struct {
	Entry *bind.RangeEntry
	Reads []*Read // by position; nil for a column that stays as it is, and nil as a whole if all do
}

// Row is a whole-row reference.
type Row struct {
	Columns
	Location int32
}

// Star is * or t.* in an output list.
type Star struct {
	Entries []Columns
	// Location is that of the relation in TABLE t, where IsTable is set.
	Location             int32
	IsTable, IsOutermost bool
	// IsAlone is set where its one entry is all of a SELECT's FROM, so that its columns need no qualifier.
	IsAlone bool
}

// Recheck is a condition's reference to a subquery's column, in which a cell without consent arrives as its blank.
type Recheck struct {
	Location int32
	// Consent asks again, by the key that the subquery also passes on. Without one, the blank is told by its Stars.
	Consent *Consent
	Column  *schema.Column
}

// Update is an assignment in a SET list that must not store a mask, or overwrite what it hides.
type Update struct {
	Target *bind.RangeEntry
	Set    bind.Assignment
	Cell   *Cell // nil for an open column, which then carries Required
	// Writable is what it takes to write the cell, or nil. Required must hold for the row in any case.
	Writable, Required *Consent
	Label              catalog.Label
	// Computed is set where the value is computed from a mask, and so is not that mask coming back.
	Computed bool
	// Loaded is the cell under Input.Loaded, or nil. Its masks leave the stored value alone, and other values go on.
	Loaded *Cell
}

// Insert is the rows of an INSERT that give values to masked columns.
type Insert struct {
	Target *bind.RangeEntry
	Action *bind.Action
	Source *bind.Query // nil unless a query makes the rows
	Checks []InsertCheck
	// Conflict is the positions of the columns by which ON CONFLICT DO UPDATE finds a row. If it does, nothing is inserted.
	Conflict []int
}

// InsertCheck passes for a row that leaves some cells to their defaults, or whose person has consented.
type InsertCheck struct {
	Label   catalog.Label
	Cells   map[int]*Cell // by position in the row; without any, only the consent counts
	Consent *Consent      // nil for forbidden cells
}
