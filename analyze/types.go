package analyze

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// The values of pg_type.typcategory that matter here.
const (
	arrayCategory     = 'A'
	booleanCategory   = 'B'
	compositeCategory = 'C'
	dateCategory      = 'D'
	enumCategory      = 'E'
	geometricCategory = 'G'
	networkCategory   = 'I'
	numberCategory    = 'N'
	pseudoCategory    = 'P'
	rangeCategory     = 'R'
	stringCategory    = 'S'
	intervalCategory  = 'T'
	unknownCategory   = 'X'
)

// typeName resolves a type, and counts what converting a value to it may run.
func (a *analysis) typeName(n *pg.TypeName) schema.OID {
	name := qualify(texts(n.GetNames()))
	if n.GetPctType() {
		return a.typeOfColumn(texts(n.GetNames()))
	}
	found := a.findType(name)
	if found == nil {
		if a.created[name.name] == nil {
			a.missing("42704", n.GetLocation(), `type "%s" does not exist`, name.String())
		} else if a.created[name.name].columns == nil {
			return schema.AnyEnum
		}
		return 0
	}
	oid := found.OID
	if len(n.GetArrayBounds()) > 0 {
		oid = found.Array
	}
	a.coerce(oid)
	return oid
}

// typeSpelt resolves a type that is given as text.
func (a *analysis) typeSpelt(text string) schema.OID {
	if tree := a.definition("SELECT NULL::" + text); tree != nil && len(tree.Statements) == 1 {
		for _, target := range tree.Statements[0].GetStmt().GetSelectStmt().GetTargetList() {
			if name := target.GetResTarget().GetVal().GetTypeCast().GetTypeName(); name != nil {
				return a.typeName(name)
			}
		}
	}
	a.opaque("a type's name is not understood")
	return 0
}

// typeOfColumn resolves table.column%TYPE.
func (a *analysis) typeOfColumn(names []string) schema.OID {
	if len(names) < 2 {
		return 0
	}
	if relation := a.findRelation(qualify(names[:len(names)-1])); relation != nil {
		if c := relation.Column(last(names)); c != nil {
			a.coerce(c.Type)
			return c.Type
		}
	}
	return 0
}

func (a *analysis) baseOf(oid schema.OID) schema.OID {
	if t := a.schema.Base(oid); t != nil {
		return t.OID
	}
	return oid
}

// category returns 0 for a type that is not known.
func (a *analysis) category(oid schema.OID) byte {
	if t := a.schema.Base(oid); t != nil {
		return t.Category
	}
	return 0
}

// elementOf returns an array's element type, or 0.
func (a *analysis) elementOf(oid schema.OID) schema.OID {
	if t := a.schema.Base(oid); t != nil && t.Category == arrayCategory {
		return t.Element
	}
	return 0
}

func (a *analysis) arrayOf(oid schema.OID) schema.OID {
	if t := a.schema.Type(oid); t != nil {
		return t.Array
	}
	return 0
}

func (a *analysis) compositeOf(oid schema.OID) *schema.Relation {
	if t := a.schema.Base(oid); t != nil && t.Kind == schema.Composite {
		return a.schema.Relation(t.Relation)
	}
	return nil
}

var ordinaryTypes = []schema.OID{schema.UUID, schema.JSON, schema.JSONB, schema.TSVector, schema.Bytea, schema.Money}

// isOrdinary reports whether a type or its element is one of the everyday ones, all of whose ways to fail the analysis is meant to know.
func (a *analysis) isOrdinary(oid schema.OID) bool {
	base := a.baseOf(cmp.Or(a.elementOf(oid), oid))
	return a.isPlainNumber(base) || slices.Contains(ordinaryTypes, base) ||
		slices.Contains([]byte{stringCategory, booleanCategory, dateCategory, intervalCategory, enumCategory, networkCategory}, a.category(base))
}

// isObjectID reports whether a type is oid, regclass or one of their kin.
func (a *analysis) isObjectID(oid schema.OID) bool {
	t := a.schema.Base(oid)
	if t != nil && t.Category == arrayCategory {
		t = a.schema.Type(a.baseOf(t.Element))
	}
	return t != nil && builtin(t.OID) && (t.OID == schema.ObjectID || strings.HasPrefix(t.Name, "reg"))
}

// settled gives an untyped value the type text, as the server does where no context names one.
func settled(v value) value {
	if v.typ == schema.Unknown {
		v.typ = schema.Text
	}
	v.untyped = 0
	return v
}

// unify returns the value of a construct that converts its operands to one type, such as COALESCE.
func (a *analysis) unify(values ...value) value {
	result := value{typ: schema.Unknown, constant: true}
	var types []schema.OID
	untyped := 0
	for _, v := range values {
		if v.typ == 0 {
			untyped++
		}
		result.flow = merge(result.flow, v.flow)
		result.constant = result.constant && v.constant
		result.collated = result.collated || v.collated
		if !slices.Contains(types, v.typ) {
			types = append(types, v.typ)
		}
	}
	if untyped > 1 && !slices.ContainsFunc(types, func(t schema.OID) bool { return t != 0 && t != schema.Unknown }) {
		a.hazard() // they could be a date and a timestamp
	}
	if len(types) == 1 {
		result.typ = types[0]
		result.scalar = !slices.ContainsFunc(values, func(v value) bool { return !v.scalar })
		return result
	}
	known := slices.DeleteFunc(slices.Clone(types), func(t schema.OID) bool { return t == schema.Unknown })
	for _, t := range known {
		a.meet(t)
		// A constant date is converted only at run time, in the session's time zone.
		if len(known) > 1 && (!result.constant || a.category(t) == dateCategory) && !a.convertsSafely(t) {
			a.hazard()
		}
	}
	if len(known) == 1 {
		result.typ = a.baseOf(known[0])
	} else if len(known) > 1 && !slices.ContainsFunc(known, func(t schema.OID) bool { return !a.isPlainNumber(t) }) {
		result.typ = slices.MaxFunc(known, func(x, y schema.OID) int { return slices.Index(numbers, x) - slices.Index(numbers, y) })
	} else if len(known) > 1 {
		result.typ, result.constant = 0, false
		if !slices.ContainsFunc(known, func(t schema.OID) bool { return a.category(t) != stringCategory }) {
			result.kin = schema.Text
		}
		result.scalar = slices.ContainsFunc(known, func(t schema.OID) bool { return a.isScalar(value{typ: t}) })
	}
	return result
}

// convertsSafely reports whether the implicit conversions within a type's family cannot fail.
func (a *analysis) convertsSafely(oid schema.OID) bool {
	switch a.baseOf(oid) {
	case 0:
		return !a.mode.oddTypes
	case schema.Int2, schema.Int4, schema.Int8, schema.Numeric:
		return true
	}
	return a.category(oid) == stringCategory
}

// coercible reports whether the server might pass a value of one type for a parameter of another.
func (a *analysis) coercible(from, to schema.OID) bool {
	from, to = a.baseOf(from), a.baseOf(to)
	source, target := a.schema.Type(from), a.schema.Type(to)
	if from == to || from == schema.Unknown || source == nil || target == nil {
		return true
	}
	isRow := func(t *schema.Type) bool { return t.Kind == schema.Composite || t.OID == schema.Record }
	isArray := func(t *schema.Type) bool { return t.Category == arrayCategory || t.OID == schema.RecordArray }
	switch family := strings.Replace(target.Name, "compatible", "", 1); {
	case source.Kind == schema.Pseudo && !isRow(source), isRow(source) && isRow(target):
		return true
	case isArray(source) && isArray(target) && a.coercible(source.Element, target.Element):
		return true
	case target.Kind != schema.Pseudo:
		return slices.ContainsFunc(a.schema.Casts(from), func(c schema.Cast) bool {
			return c.Source == from && c.Target == to && c.Context == 'i'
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
