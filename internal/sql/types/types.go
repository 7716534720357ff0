// Package types answers questions about PostgreSQL's types from the catalog. OID 0 stands for a type that is not known.
package types

import (
	"cmp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// The values of pg_type.typcategory that matter here.
const (
	Array     = 'A'
	Boolean   = 'B'
	Composite = 'C'
	DateTime  = 'D'
	Enum      = 'E'
	Geometric = 'G'
	Network   = 'I'
	Numeric   = 'N'
	Pseudo    = 'P'
	Range     = 'R'
	String    = 'S'
	Interval  = 'T'
	Unknown   = 'X'
)

// Catalog is the types of one schema.
type Catalog struct{ Schema *schema.Schema }

// Base returns the type under any number of domains.
func (c Catalog) Base(oid schema.OID) schema.OID {
	if t := c.Schema.Base(oid); t != nil {
		return t.OID
	}
	return oid
}

// Category returns 0 for a type that is not known.
func (c Catalog) Category(oid schema.OID) byte {
	if t := c.Schema.Base(oid); t != nil {
		return t.Category
	}
	return 0
}

// In reports whether a type has one of some categories.
func (c Catalog) In(oid schema.OID, categories ...byte) bool {
	return slices.Contains(categories, c.Category(oid))
}

// Element returns an array's element type, or 0.
func (c Catalog) Element(oid schema.OID) schema.OID {
	if t := c.Schema.Base(oid); t != nil && t.Category == Array {
		return t.Element
	}
	return 0
}

// ArrayOf returns the array of a type, or 0.
func (c Catalog) ArrayOf(oid schema.OID) schema.OID {
	if t := c.Schema.Type(oid); t != nil {
		return t.Array
	}
	return 0
}

// RowOf returns the relation that lists a composite type's fields, or nil.
func (c Catalog) RowOf(oid schema.OID) *schema.Relation {
	if t := c.Schema.Base(oid); t != nil && t.Kind == schema.Composite {
		return c.Schema.Relation(t.Relation)
	}
	return nil
}

// IsScalar reports whether a type is known, and is no row.
func (c Catalog) IsScalar(oid schema.OID) bool {
	t := c.Schema.Base(oid)
	return t != nil && t.Kind != schema.Composite && t.OID != schema.Record
}

var ordinary = []schema.OID{schema.UUID, schema.JSON, schema.JSONB, schema.TSVector, schema.Bytea, schema.Money}

// IsOrdinary reports whether a type or its element is one of the everyday ones, for which every way to fail is listed.
func (c Catalog) IsOrdinary(oid schema.OID) bool {
	base := c.Base(cmp.Or(c.Element(oid), oid))
	return IsNumber(base) || slices.Contains(ordinary, base) || c.In(base, String, Boolean, DateTime, Interval, Enum, Network)
}

// IsObjectID reports whether a type or its element is oid, regclass or another reg* type.
func (c Catalog) IsObjectID(oid schema.OID) bool {
	t := c.Schema.Base(oid)
	if t != nil && t.Category == Array {
		t = c.Schema.Base(t.Element)
	}
	return t != nil && schema.IsBuiltin(t.OID) && (t.OID == schema.ObjectID || strings.HasPrefix(t.Name, "reg"))
}

// CanGroup reports whether a type is sure to have the equality that GROUP BY needs.
func (c Catalog) CanGroup(oid schema.OID) bool {
	return c.IsOrdinary(oid) && c.Base(cmp.Or(c.Element(oid), oid)) != schema.JSON || c.Category(oid) == Range
}

// Contains reports whether converting to or from one type may convert to or from another.
func (c Catalog) Contains(outer, inner schema.OID) bool {
	t := c.Schema.Type(outer)
	switch {
	case outer == inner || t == nil || outer == schema.Record:
		return true
	case t.Kind == schema.Composite:
		relation := c.Schema.Relation(t.Relation)
		return relation == nil || slices.ContainsFunc(relation.Columns, func(field schema.Column) bool { return c.Contains(field.Type, inner) })
	}
	return t.Element != 0 && c.Contains(t.Element, inner)
}
