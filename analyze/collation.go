package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/schema"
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
