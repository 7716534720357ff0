package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// meeting is a type in use. Users' types bring code with them that no statement names.
type meeting struct {
	typ     schema.OID
	checked bool // values are converted to it, so a domain's own checks run
}

// meetingUnder includes the search path, under which that code resolves its names.
type meetingUnder struct {
	meeting
	path string
}

// meet counts what the server may run when an operator or a clause is given a value of a type: its
// implicit casts and support functions, and the checks of the domains inside it.
func (a *analysis) meet(oid schema.OID) { a.bringIn(meeting{oid, false}) }

// coerce is meet for a type that values may also be converted to.
func (a *analysis) coerce(oid schema.OID) { a.bringIn(meeting{oid, true}) }

func (a *analysis) bringIn(m meeting) {
	if t := a.schema.Type(m.typ); t != nil {
		a.noteTypeCollation(t)
	}
	if builtin(m.typ) {
		a.next.oddTypes = a.next.oddTypes || a.isObjectID(m.typ)
		return
	}
	found := a.typeEffects(m)
	if len(found.parts) > 0 {
		a.typesWithCode++
		a.hazard()
	}
	base := a.schema.Base(m.typ)
	container := base != nil && (base.Element != 0 || base.Kind == schema.Composite)
	if len(found.parts) == 0 || !container {
		a.out.include(found)
		return
	}
	// A literal of such a type has its parts checked when the text is parsed, even where nothing would evaluate it.
	a.out.parts = append(a.out.parts, part{effects: found, promised: schema.Immutable})
	if a.unit.client != nil || a.checking {
		a.root.include(found)
		a.traits |= traits.RunsAtParse
	}
}

func (a *analysis) runsCode(oid schema.OID) bool {
	return !builtin(oid) && len(a.typeEffects(meeting{oid, false}).parts) > 0
}

func (a *analysis) typeEffects(m meeting) *effects {
	key := meetingUnder{m, a.context(a.running)}
	if known := a.met[key]; known != nil {
		return known
	}
	found := &effects{}
	put(&a.met, key, found)
	t := a.schema.Type(m.typ)
	if t == nil {
		a.traits |= traits.Stale
		found.include(&effects{opaque: "it uses a type that is not in the catalog"})
		return found
	}
	a.noteName(t.Name, t.Namespace)
	// Even code that touches nothing can print what it is given.
	hasCode := t.Extension == "" && slices.ContainsFunc(a.schema.Casts(t.OID), func(c schema.Cast) bool { return c.Context == 'i' })
	code := a.aside("type "+t.Name, func() {
		defer a.enter(&unit{path: deparsedPath, what: "type " + t.Name})()
		if t.Incomplete || t.Stale {
			a.locked(t.Name)
		}
		before := a.marks
		a.typeCode(t, m.checked)
		hasCode = hasCode || a.bodies > before.bodies || a.typesWithCode > before.typesWithCode
	})
	if hasCode || !a.inspect(code).empty() {
		a.leavesSettings(code, "the code of type "+t.Name, anySetting)
		found.parts = append(found.parts, part{effects: code, promised: schema.Stable})
	}
	return found
}

func (s *Statement) empty() bool {
	return s.Touches == nil && s.Unclassified == nil && s.Moves == nil && s.Opaque == "" && s.Internal.Traits&^traits.Internal == 0
}

func (a *analysis) typeCode(t *schema.Type, checked bool) {
	for _, oid := range t.Support {
		a.invokeOID(oid, &a.anyValue)
	}
	for _, cast := range a.schema.Casts(t.OID) {
		if cast.Context != 'e' || cast.Target == schema.JSON { // to_json uses even an explicit cast
			a.invokeOID(cast.Function, &a.anyValue)
		}
	}
	if checked {
		s := rowScope(nil, visible(&item{columns: []*column{newColumn("value", value{typ: t.Element, flow: &a.anyValue})}}))
		for _, check := range t.Checks {
			a.keptExpression(check, "domain "+t.Name, s)
		}
	}
	if t.Element != 0 {
		a.bringIn(meeting{t.Element, checked || t.Kind != schema.Domain})
	}
	if relation := a.schema.Relation(t.Relation); relation != nil {
		for _, c := range relation.Columns {
			a.noteColumnCollation(&c)
			a.coerce(c.Type)
		}
	}
}

func (a *analysis) typeCast(n *pg.TypeCast, s *scope) value {
	target := a.typeName(n.GetTypeName())
	if target == schema.Void && a.unit.top && sqltext.HasParameters(a.unit.client.SQL, a.unit.client.BackslashEscapes) {
		a.opaque("a parameter that is cast to void changes which function a call means")
	}
	var v value
	if array := n.GetArg().GetAArrayExpr(); array != nil && a.elementOf(target) != 0 && a.baseOf(target) == target {
		// ARRAY[...]::t[] casts each element.
		v = value{typ: target, constant: true}
		for _, node := range array.GetElements() {
			element := a.expr(node, s)
			if a.elementOf(element.typ) != 0 || element.typ == 0 {
				if element = a.cast(element, target, true); !element.constant {
					a.hazard() // arrays of arrays fail when their lengths differ
				}
			}
			element = a.cast(element, a.elementOf(target), true)
			v.flow, v.constant = merge(v.flow, element.flow), v.constant && element.constant
		}
	} else {
		typed := a.typesParameter(n.GetArg().GetParamRef())
		if v = a.expr(n.GetArg(), s); typed && v.typ == 0 {
			v.typ = schema.Unknown
		}
		v = a.cast(v, target, true)
	}
	if len(n.GetTypeName().GetTypmods()) > 0 {
		v.origin = origin{}
		if !v.constant && a.category(target) != stringCategory && a.category(target) != dateCategory {
			a.hazard()
		}
	}
	return v
}

// cast converts a value, explicitly or as an assignment does.
func (a *analysis) cast(v value, target schema.OID, explicit bool) value {
	if v.typ == target && target != 0 {
		return v
	}
	a.meet(v.typ)
	a.coerce(target)
	result := value{typ: target, flow: v.flow, collated: v.collated}
	for _, cast := range a.schema.UserCasts() {
		if (explicit || cast.Context != 'e') && a.contains(target, cast.Target) && a.contains(v.typ, cast.Source) {
			result.flow = merge(result.flow, a.invokeOID(cast.Function, v.flow))
		}
	}
	if v.typ == schema.Varchar && target == schema.Text {
		result.origin = v.origin
	}
	if a.castsSafely(v, target) {
		result.constant = v.constant && v.typ == schema.Unknown
	} else if result.constant = v.constant && a.isPlainNumber(v.typ) && a.isPlainNumber(target); !result.constant {
		if a.hazard(); a.category(v.typ) != numberCategory && a.category(v.typ) != dateCategory {
			a.out.traits |= traits.Quotes
		}
		if a.category(v.typ) == stringCategory {
			a.errorText.add(v.flow)
			a.noteParsing(target)
		}
	}
	return result
}

// isCastTo reports whether an expression is a cast to a type, or to an array of it.
func (a *analysis) isCastTo(node *pg.Node, target schema.OID, array bool) bool {
	name := node.GetTypeCast().GetTypeName()
	if name == nil || len(name.GetArrayBounds()) > 0 != array {
		return false
	}
	t := a.findType(qualify(texts(name.GetNames())))
	return t != nil && t.OID == target
}

func (a *analysis) noteParsing(target schema.OID) {
	if category := a.category(target); category == dateCategory || category == intervalCategory || a.baseOf(target) == schema.Money {
		a.out.traits |= traits.Unsteady
	}
}

// contains reports whether converting to or from a type may convert to or from another.
func (a *analysis) contains(outer, inner schema.OID) bool {
	t := a.schema.Type(outer)
	switch {
	case outer == inner || t == nil || outer == schema.Record:
		return true
	case t.Kind == schema.Composite:
		relation := a.schema.Relation(t.Relation)
		return relation == nil || slices.ContainsFunc(relation.Columns, func(c schema.Column) bool { return a.contains(c.Type, inner) })
	}
	return t.Element != 0 && a.contains(t.Element, inner)
}

// numbers is the built-in number types, each of which the server converts unasked to the later ones.
var (
	numbers  = []schema.OID{schema.Int2, schema.Int4, schema.Int8, schema.Numeric, schema.Float4, schema.Float8}
	widening = numbers[:4] // these conversions cannot fail
)

func (a *analysis) isPlainNumber(oid schema.OID) bool { return slices.Contains(numbers, oid) }

// castsSafely reports whether a conversion cannot fail once rows are being read.
func (a *analysis) castsSafely(v value, target schema.OID) bool {
	from, to := a.baseOf(v.typ), a.schema.Type(target)
	source := a.schema.Type(from)
	switch {
	case source == nil || to == nil || to.Kind == schema.Domain:
		return false
	case from == schema.Unknown: // it is read as that type before the statement starts
		return true
	case to.Category == stringCategory:
		return (builtin(target) || to.Extension != "") && (builtin(from) || source.Extension != "" || source.Kind == schema.Enum && !a.hasUserCast(from))
	case to.Category == dateCategory:
		return source.Category == dateCategory && target == schema.Date
	}
	rank := slices.Index(widening, from)
	return from == target || rank >= 0 && (slices.Index(widening, target) > rank || target == schema.Float8 && from != schema.Numeric)
}

func (a *analysis) hasUserCast(oid schema.OID) bool {
	return slices.ContainsFunc(a.schema.Casts(oid), func(c schema.Cast) bool { return c.Function != 0 })
}
