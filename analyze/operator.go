package analyze

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

var (
	comparisons = []string{"=", "<>", "<", ">", "<=", ">="}
	// totalOperators cannot fail on any value of a built-in type, geometry apart.
	totalOperators  = []string{"@>", "<@", "&&", "?", "?|", "?&", "^@", "<<=", ">>="}
	jsonAccessors   = []string{"->", "->>", "#>", "#>>"}
	regexpOperators = []string{"~", "!~", "~*", "!~*"}
	likeOperators   = []string{"~~", "!~~", "~~*", "!~~*"}
)

func (a *analysis) operation(n *pg.A_Expr, s *scope) value {
	name, at := texts(n.GetName()), n.GetLocation()
	if n.GetLexpr() == nil {
		return a.operator(name, at, a.expr(n.GetRexpr(), s))
	}
	if a.comparesVersions(n, s) {
		return value{typ: schema.Bool}
	}
	if v, ok := a.partOfVersion(n, s); ok {
		return v
	}
	left := a.side(n.GetLexpr(), s)
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_IN:
		return a.in(name, at, left, n.GetRexpr().GetList().GetItems(), s)
	case pg.A_Expr_Kind_AEXPR_BETWEEN, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN, pg.A_Expr_Kind_AEXPR_BETWEEN_SYM, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM:
		operators := []string{">=", "<="}
		if strings.HasPrefix(last(name), "NOT") {
			operators = []string{"<", ">"}
		}
		for _, node := range n.GetRexpr().GetList().GetItems() {
			bound := a.side(node, s)
			for _, operator := range operators {
				a.compare([]string{operator}, at, left, bound)
			}
		}
		return value{typ: schema.Bool}
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		a.compareAny(name, at, left.value, a.expr(n.GetRexpr(), s))
		return value{typ: schema.Bool}
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		return a.nullIf(n, left.value, a.expr(n.GetRexpr(), s))
	case pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		if n.GetRexpr().GetAConst().GetIsnull() || n.GetLexpr().GetAConst().GetIsnull() { // the same as IS NULL
			a.expr(n.GetRexpr(), s)
			return value{typ: schema.Bool}
		}
	default:
	}
	right := a.side(n.GetRexpr(), s)
	right.safePattern = a.safeLiteral(n)
	before := a.marks
	result := a.compare(name, at, left, right)
	if a.bodies == before.bodies && a.shiftsClock(n) {
		a.marks = before
	}
	return result
}

// nullIf yields its left operand, as the operator that compares it has converted it.
func (a *analysis) nullIf(n *pg.A_Expr, left, right value) value {
	a.operator(texts(n.GetName()), n.GetLocation(), left, right)
	result := value{flow: left.flow, collated: left.collated, scalar: a.isScalar(left)}
	operators := a.operatorsFor(qualify(texts(n.GetName())), []argument{{value: left}, {value: right}})
	switch category := a.category(left.typ); {
	case len(operators) == 1 && builtin(operators[0].operator.OID) && a.category(operators[0].operator.Left) != pseudoCategory:
		result.typ = operators[0].operator.Left
	case a.isPlainNumber(a.baseOf(left.typ)) && a.category(right.typ) == category:
		result.kin = a.unify(left, right).typ
	case right.typ == schema.Unknown || a.category(right.typ) == category && category != dateCategory:
		result.kin = a.baseOf(left.typ)
	}
	return result
}

// safeLiteral reports whether an operator is LIKE with a literal pattern that it cannot fail on.
func (a *analysis) safeLiteral(n *pg.A_Expr) bool {
	if !slices.Contains(likeOperators, lastName(n.GetName())) {
		return false
	}
	pattern := n.GetRexpr().GetAConst()
	if a.isCastTo(n.GetRexpr(), schema.Text, false) { // as the server prints it
		pattern = n.GetRexpr().GetTypeCast().GetArg().GetAConst()
	}
	if pattern.GetSval() == nil || a.unit.tree.Respelt(pattern.GetLocation()) {
		return false
	}
	// It need not be consulted: a string that is longer, or ends in a backslash, is always part of its statement's shape.
	a.seeTwins(pattern)
	return !strings.HasSuffix(pattern.GetSval().GetSval(), `\`) && len(pattern.GetSval().GetSval()) <= sqltext.LongestPattern
}

var shortInterval = regexp.MustCompile(`(?i)^\s*(-?\d{1,3}\s*(sec(ond)?|min(ute)?|hour|day|week|mon(th)?|year)s?\s*){1,4}$|^[0-9]{2}(:[0-9]{2}){2}$`)

// shiftsClock recognises now() - interval '30 days' and its kin, which are too short to overflow.
func (a *analysis) shiftsClock(n *pg.A_Expr) bool {
	called := a.resolved[n.GetLexpr().GetFuncCall()]
	keyword := n.GetLexpr().GetSqlvalueFunction().GetOp()
	isClock := len(called) == 1 && builtin(called[0].OID) && called[0].Name == "now" ||
		keyword == pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE || keyword == pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP
	if name := lastName(n.GetName()); !isClock || name != "+" && name != "-" {
		return false
	}
	const mostDays = 100_000
	if days := n.GetRexpr().GetAConst().GetIval(); days != nil {
		a.consult(n.GetRexpr().GetAConst())
		return days.GetIval() > -mostDays && days.GetIval() < mostDays
	}
	cast := n.GetRexpr().GetTypeCast()
	span, known := a.stringOf(cast.GetArg())
	return known && lastName(cast.GetTypeName().GetNames()) == "interval" && shortInterval.MatchString(span)
}

// operand is one side of an operator. A row that is spelt out is compared field by field.
type operand struct {
	value
	spelt bool
}

func (a *analysis) side(node *pg.Node, s *scope) operand {
	v := a.expr(node, s)
	return operand{value: v, spelt: node.GetRowExpr() != nil || node.GetSubLink() != nil && v.typ == 0 && v.fields != nil}
}

func (a *analysis) compare(name []string, at int32, left, right operand) value {
	if left.spelt && right.spelt {
		return a.compareRows(name, at, a.fieldsOf(left.value), a.fieldsOf(right.value))
	}
	return a.operator(name, at, left.value, right.value)
}

func (a *analysis) compareRows(name []string, at int32, left, right []*column) value {
	for i := range max(len(left), len(right)) {
		if l, r := a.at(left, i), a.at(right, i); l != nil && r != nil {
			a.operator(name, at, l.value, r.value)
		}
	}
	return value{typ: schema.Bool}
}

func (a *analysis) compareAny(name []string, at int32, left, array value) {
	a.meet(array.typ)
	element := value{typ: a.elementOf(array.typ), flow: array.flow, constant: array.constant, collated: array.collated}
	if array.typ == schema.Unknown {
		element.typ = schema.Unknown
		a.coerce(left.typ)
	}
	a.operator(name, at, left, element)
}

// in analyses a list, whose items the server compares one by one or after converting them to one type.
func (a *analysis) in(name []string, at int32, left operand, nodes []*pg.Node, s *scope) value {
	all := []value{left.value}
	var compared []schema.OID
	for _, node := range nodes {
		item := a.side(node, s)
		if item.spelt || item.flow != nil || !item.constant || !slices.Contains(compared, item.typ) {
			a.compare(name, at, left, item)
			all = append(all, item.value)
		}
		if item.constant && !slices.Contains(compared, item.typ) {
			compared = append(compared, item.typ)
		}
	}
	if several := len(nodes) > 1 || a.unit.tree.Abridged(anchor(nodes[0])); several && !left.spelt {
		common := a.unify(all...)
		common.collated = false
		a.operator(name, at, left.value, settled(common))
	}
	return value{typ: schema.Bool}
}

// operator analyses one operator on one or two operands.
func (a *analysis) operator(names []string, at int32, operands ...value) value {
	name := qualify(names)
	arguments := make([]argument, len(operands))
	for i, v := range operands {
		a.meet(v.typ)
		arguments[i].value = v
	}
	candidates := a.operatorsFor(name, arguments)
	if len(candidates) == 0 {
		a.missing("42883", at, "operator does not exist: %s", name.String())
		return value{}
	}
	result := a.invokeAny(name, candidates, arguments)
	for _, c := range candidates {
		if builtin(c.OID) && !builtin(c.operator.OID) {
			a.builtinEffects(c.Function, nil, arguments)
		}
	}
	if standard := meanWhatTheySay(candidates); !result.constant && (!standard || !a.operatesSafely(name.name, candidates, operands)) {
		if a.hazard(); !standard {
			a.out.traits |= traits.Quotes
		}
	}
	if result.typ == schema.Bool {
		result.flow = nil
	}
	result.shallow = slices.Contains(jsonAccessors, name.name) && (operands[0].shallow || operands[0].permanent())
	return result
}

// meanWhatTheySay reports whether operators are the server's or an extension's. A client can give any
// function the name of a comparison.
func meanWhatTheySay(candidates []candidate) bool {
	return len(candidates) > 0 && !slices.ContainsFunc(candidates, func(c candidate) bool {
		return !compiled(c.Function) || !builtin(c.operator.OID) && c.operator.Extension == ""
	})
}

func (a *analysis) operatorsFor(name qualified, arguments []argument) []candidate {
	var candidates []candidate
	for rank, namespace := range a.codeSchemas(name) {
		certain := a.certain(namespace)
		for _, operator := range a.schema.OperatorsNamed(namespace, name.name) {
			types := []schema.OID{operator.Left, operator.Right}[2-len(arguments):]
			if function := a.schema.Function(operator.Function); function != nil && (operator.Left == 0) == (len(arguments) == 1) {
				candidates = append(candidates, candidate{function, operator, types, []int{0, 1}, rank, certain})
			}
		}
	}
	return a.choose(candidates, arguments)
}

// operatesSafely reports whether an operator of the server's or an extension's cannot fail on its operands.
func (a *analysis) operatesSafely(name string, candidates []candidate, operands []value) bool {
	if len(operands) != 2 || a.mayConflict(operands...) {
		return false
	}
	left, right := operands[0], operands[1]
	plain := func(v value) bool { return v.constant || v.typ == schema.Unknown }
	switch {
	case slices.Contains(comparisons, name):
		conflict := (left.collated || right.collated) && !plain(left) && !plain(right)
		// A type that is not known is at least one that the other side's can meet.
		safely := func(v, other value) bool {
			tied := v.typ == 0 && v.fields == nil && !a.mode.oddTypes && other.typ != schema.Unknown && a.comparesSafely(other)
			return tied || a.comparesSafely(v)
		}
		return !conflict && safely(left, right) && safely(right, left) && a.meetSafely(left, right)
	case slices.Contains(likeOperators, name), slices.Contains(regexpOperators, name):
		return right.safePattern && !left.collated && !right.collated && a.category(left.typ) == stringCategory
	case left.collated || right.collated || slices.ContainsFunc(candidates, func(c candidate) bool { return !builtin(c.OID) }):
		return false
	case slices.Contains(totalOperators, name):
		return a.containsSafely(name, left, right)
	case name == "<<", name == ">>":
		return a.category(left.typ) == networkCategory || a.category(right.typ) == networkCategory
	case slices.Contains(jsonAccessors, name):
		return a.baseOf(left.typ) == schema.JSONB
	case name == "@@":
		return a.baseOf(left.typ) == schema.TSVector || a.baseOf(right.typ) == schema.TSVector
	case name == "||":
		textual := func(v value) bool {
			return v.typ == schema.Unknown || a.category(v.typ) == stringCategory || a.category(v.typ) == numberCategory
		}
		return textual(left) && textual(right)
	}
	return false
}

// containsSafely judges one of the totalOperators. The side whose type is known decides which it is.
func (a *analysis) containsSafely(name string, left, right value) bool {
	known := false
	for _, v := range []value{left, right} {
		if v.kind() == 0 || v.typ == schema.Unknown {
			continue
		}
		plainRange := a.category(v.kind()) == rangeCategory && builtin(a.baseOf(v.kind()))
		if known = true; !plainRange && !a.isOrdinary(v.kind()) || !a.hasPlainElements(v.kind()) {
			return false
		}
	}
	// Two deep documents exhaust the stack.
	documents := (name == "@>" || name == "<@") && (a.baseOf(left.kind()) == schema.JSONB || a.baseOf(right.kind()) == schema.JSONB)
	return known && (!documents || left.shallow || left.permanent() || right.shallow || right.permanent())
}

// hasPlainElements excludes the arrays whose elements may have no equality, or refuse nulls.
func (a *analysis) hasPlainElements(oid schema.OID) bool {
	element := a.elementOf(oid)
	return element == 0 || element == schema.UUID ||
		slices.Contains([]byte{stringCategory, numberCategory, booleanCategory, dateCategory, enumCategory}, a.category(element))
}

// comparesSafely excludes rows, arrays and users' ranges, whose parts' operators are looked up only at run time, and what could be one.
func (a *analysis) comparesSafely(v value) bool {
	category := a.category(v.kind())
	return !slices.Contains([]byte{0, arrayCategory, compositeCategory, pseudoCategory, geometricCategory}, category) &&
		(category != rangeCategory || builtin(a.baseOf(v.kind())))
}

// meetSafely excludes the implicit conversions that can overflow.
func (a *analysis) meetSafely(left, right value) bool {
	overflows := func(from, to value) bool {
		source, target := a.baseOf(from.kind()), a.baseOf(to.kind())
		floats := target == schema.Float4 || target == schema.Float8
		return !from.constant && (source == schema.Int8 && a.isObjectID(target) || source == schema.Numeric && (floats || target == 0) || source == 0 && floats)
	}
	return !overflows(left, right) && !overflows(right, left)
}
