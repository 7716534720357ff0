package types

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// numbers is the built-in number types, each of which converts implicitly to the later ones.
var numbers = []schema.OID{schema.Int2, schema.Int4, schema.Int8, schema.Numeric, schema.Float4, schema.Float8}

// exactNumbers is those among which the conversion cannot fail.
var exactNumbers = numbers[:4]

// IsNumber reports whether a type is an integer, numeric or a float.
func IsNumber(oid schema.OID) bool { return slices.Contains(numbers, oid) }

// IsExactNumber reports whether a type is an integer or numeric.
func IsExactNumber(oid schema.OID) bool { return slices.Contains(exactNumbers, oid) }

// IsInteger reports whether a type is smallint, integer or bigint.
func IsInteger(oid schema.OID) bool { return slices.Contains(numbers[:3], oid) }

// HasOneSpelling reports whether equal values of a type have the same text, under a deterministic collation.
func HasOneSpelling(oid schema.OID) bool {
	return IsInteger(oid) || oid == schema.Text || oid == schema.Varchar || oid == schema.UUID
}

// Widest returns the number type to which all the others convert.
func Widest(oids []schema.OID) schema.OID {
	return slices.MaxFunc(oids, func(x, y schema.OID) int { return slices.Index(numbers, x) - slices.Index(numbers, y) })
}

// CanCoerce reports whether the server might pass a value of one type for a parameter of another. It mirrors
// can_coerce_type, and says yes where it is not sure.
func (c Catalog) CanCoerce(from, to schema.OID) bool {
	from, to = c.Base(from), c.Base(to)
	source, target := c.Schema.Type(from), c.Schema.Type(to)
	if from == to || from == schema.Unknown || source == nil || target == nil {
		return true
	}
	isRow := func(t *schema.Type) bool { return t.Kind == schema.Composite || t.OID == schema.Record }
	isArray := func(t *schema.Type) bool { return t.Category == Array || t.OID == schema.RecordArray }
	switch family := strings.Replace(target.Name, "compatible", "", 1); {
	case source.Kind == schema.Pseudo && !isRow(source), isRow(source) && isRow(target):
		return true
	case isArray(source) && isArray(target) && c.CanCoerce(source.Element, target.Element):
		return true
	case target.Kind != schema.Pseudo:
		return slices.ContainsFunc(c.Schema.Casts(from), func(cast schema.Cast) bool {
			return cast.Source == from && cast.Target == to && cast.Context == 'i'
		})
	case family == "any" || family == "anyelement":
		return true
	case family == "anyarray":
		return isArray(source)
	case family == "anynonarray":
		return !isArray(source)
	case family == "anyenum":
		return source.Kind == schema.Enum
	case family == "anyrange":
		return source.Kind == schema.Range
	case family == "anymultirange":
		return source.Kind == schema.Multirange
	}
	return false
}

// CastCannotFail reports whether a conversion cannot fail once rows are being read.
func (c Catalog) CastCannotFail(from, target schema.OID) bool {
	from = c.Base(from)
	source, to := c.Schema.Type(from), c.Schema.Type(target)
	switch {
	case source == nil || to == nil || to.Kind == schema.Domain:
		return false
	case from == schema.Unknown: // a literal is read as that type before the statement starts
		return true
	case to.Category == String:
		hasFunction := func(cast schema.Cast) bool { return cast.Function != 0 }
		plainEnum := source.Kind == schema.Enum && !slices.ContainsFunc(c.Schema.Casts(from), hasFunction)
		return (schema.IsBuiltin(target) || to.Extension != "") && (schema.IsBuiltin(from) || source.Extension != "" || plainEnum)
	case to.Category == DateTime:
		return source.Category == DateTime && target == schema.Date
	}
	rank := slices.Index(exactNumbers, from)
	return from == target || rank >= 0 && (slices.Index(exactNumbers, target) > rank || target == schema.Float8 && from != schema.Numeric)
}
