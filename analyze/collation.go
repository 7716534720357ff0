package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// A conflict takes two collations other than the default. The analysis does not follow them through
// expressions: where a statement has two, whatever it computes from text may have both.

func (a *analysis) noteCollation(oid schema.OID) {
	const defaultCollation, cCollation = 100, 950
	switch oid {
	case 0, defaultCollation:
	case cCollation:
		put(&a.collations, "C", true)
	default:
		put(&a.collations, numbered("\x00", int(oid)), true)
	}
}

// noteLooseCollation is for one that may be nondeterministic, which LIKE refuses even by itself.
func (a *analysis) noteLooseCollation() {
	put(&a.collations, "C", true)
	put(&a.collations, "\x00", true)
}

func (a *analysis) noteColumnCollation(c *schema.Column) {
	if a.noteCollation(c.Collation); c.Loose {
		a.noteLooseCollation()
	}
}

func (a *analysis) noteTypeCollation(t *schema.Type) {
	if a.noteCollation(t.Collation); !builtin(t.Collation) {
		a.noteLooseCollation()
	}
}

func (a *analysis) noteCollate(name qualified) {
	if system := name.schema == systemSchema || name.schema == "" && a.systemComesFirst(); system && (name.name == "C" || name.name == "POSIX") {
		put(&a.collations, name.name, true)
	} else {
		a.noteLooseCollation()
	}
}

// mayConflict reports whether an operation on some values may find no collation to go by.
func (a *analysis) mayConflict(operands ...value) bool {
	columns := 0
	for _, v := range operands {
		plain := v.constant || v.typ == schema.Unknown || v.typ == schema.UUID ||
			slices.Contains([]byte{numberCategory, booleanCategory, dateCategory, intervalCategory}, a.category(v.typ))
		if !a.mode.mixedCollations || plain {
			continue
		}
		if columns++; v.stored.relation == nil || columns > 1 {
			return true
		}
	}
	return false
}
