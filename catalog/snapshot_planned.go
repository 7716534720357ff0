package catalog

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/namehistory"
)

// Planned returns the labels that a column would get if it came to exist under this name.
func (s *Snapshot) Planned(name ColumnName) []Label {
	entry := s.entries.tables[name.Table]
	if entry == nil {
		return nil
	}
	labels, _ := entry.labels(namehistory.Column{Names: []string{name.Column}}, false)
	return labels
}

// Vouches reports whether the classification takes a name on trust, in place of an analysis: a declared
// function, or a relation with de-identified columns.
func (s *Snapshot) Vouches(name Name) bool {
	entry := s.entries.tables[name]
	return s.entries.functions[name] != nil || entry != nil &&
		(entry.Default == Deidentified || slices.ContainsFunc(entry.Columns, func(c Column) bool { return c.Class == Deidentified }))
}
