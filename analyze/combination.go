package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// combination notes things that are harmless one by one, but not when one statement does them together.
type combination struct {
	readsDetail  bool
	checksAnyRow bool // it may check the constraints of tables that it does not name

	definitions                       []*definition
	used                              map[string]bool // the names that the other statements of a body with DDL use
	truncatesCascade, leftSessionPath bool

	// The paths under which code opens cursors over functions, and under which it fetches.
	openedUnder, fetchedUnder map[string]bool
}

func (a *analysis) judgeCombination() {
	if a.hidesInPassing() {
		a.root.noteOpaque("its code hides a permanent name with a temporary object, and renames it")
	}
	if a.crossesPaths() {
		a.root.noteOpaque("one function may fetch from another's cursor, whose code would then resolve its names under another search_path")
	}
	if a.readsDetail && a.checksAnyRow {
		a.root.noteOpaque("it reads a caught error's DETAIL, which SET CONSTRAINTS or REINDEX could fill with any table's row")
	}
	if a.readsDetail {
		a.traits |= traits.ReadsDetail
		for _, relation := range slices.Compact(a.written) {
			a.root.include(a.aside("a caught error's DETAIL", func() { a.errorText.add(a.readAll(a.columnsOf(relation)).flow) }))
		}
	}
}
