package bind

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// constants reads the values of a text's constants, and remembers which it has read. Statements that differ only in
// other constants share an analysis.
type constants struct {
	names     Resolver
	tree      *sqltext.Tree
	consulted map[*pg.A_Const]bool // false for one that has only been passed on as a value
}

// passOn notes a constant that stands where its value is only data, unless something consults it.
func (c constants) passOn(constant *pg.A_Const) {
	if constant != nil && c.names.text.Top && !c.consulted[constant] {
		c.consulted[constant] = false
	}
}

// consult must precede any use of a constant's value.
func (c constants) consult(constant *pg.A_Const) {
	c.consulted[constant] = true
	c.needWholeList(constant.GetLocation())
}

// needWholeList asks for the items that were left out of a long list, if a location lies in one.
func (c constants) needWholeList(location int32) {
	c.names.found.NeedsWholeLists = c.names.found.NeedsWholeLists || c.tree.Abridged(location)
}

// integer returns the value of an integer literal.
func (c constants) integer(node *pg.Node) (int32, bool) {
	constant := node.GetAConst()
	if constant.GetIval() == nil {
		return 0, false
	}
	c.consult(constant)
	return constant.GetIval().GetIval(), true
}

// text returns the value of a string literal.
func (c constants) text(node *pg.Node) (string, bool) {
	constant := node.GetAConst()
	if constant.GetSval() == nil || c.tree.Respelt(constant.GetLocation()) {
		return "", false
	}
	c.consult(constant)
	return constant.GetSval().GetSval(), true
}

// texts reads expressions that are all 'x' or 'x'::text.
func (c constants) texts(nodes ...*pg.Node) (values []string, known bool) {
	for _, node := range nodes {
		if c.names.isCastTo(node, schema.Text, false) {
			node = node.GetTypeCast().GetArg()
		}
		text, known := c.text(node)
		if !known {
			return nil, false
		}
		values = append(values, text)
	}
	return values, true
}

var plainArray = regexp.MustCompile(`^\{ *\w+( *, *\w+)* *\}$`)

// array reads ARRAY['x', 'y'] and '{x,y}', with or without a cast to text[].
func (c constants) array(node *pg.Node) (values []string, known bool) {
	if c.names.isCastTo(node, schema.Text, true) {
		node = node.GetTypeCast().GetArg()
	}
	if array := node.GetAArrayExpr(); array != nil {
		return c.texts(array.GetElements()...)
	}
	list, _ := c.text(node)
	values = strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune("{}, ", r) })
	return values, plainArray.MatchString(list) && !slices.ContainsFunc(values, func(value string) bool { return strings.EqualFold(value, "null") })
}

// operand returns the string that an argument is known to be, now or once its parameter is bound.
func (c constants) operand(node *pg.Node) (traits.Operand, bool) {
	if cast := node.GetTypeCast(); cast != nil && len(cast.GetTypeName().GetTypmods()) == 0 {
		if t := c.names.FindType(syntax.NameOf(cast.GetTypeName().GetNames())); t != nil && (t.OID == schema.Text || t.OID == schema.Varchar) {
			node = cast.GetArg()
		}
	}
	if parameter := node.GetParamRef(); parameter != nil && c.names.text.Top {
		return traits.Operand{Parameter: int(parameter.GetNumber())}, true
	}
	text, known := c.text(node)
	return traits.Operand{Literal: text}, known
}

// isSafePattern reports whether an operator is LIKE with a literal pattern that it cannot fail on.
func (c constants) isSafePattern(n *pg.A_Expr) bool {
	if !slices.Contains(likeOperators, syntax.LastName(n.GetName())) {
		return false
	}
	pattern := n.GetRexpr().GetAConst()
	if c.names.isCastTo(n.GetRexpr(), schema.Text, false) { // as the server prints it
		pattern = n.GetRexpr().GetTypeCast().GetArg().GetAConst()
	}
	if pattern.GetSval() == nil || c.tree.Respelt(pattern.GetLocation()) {
		return false
	}
	// It need not be consulted: a string that is longer, or ends in a backslash, is always part of its statement's shape.
	c.needWholeList(pattern.GetLocation())
	return !strings.HasSuffix(pattern.GetSval().GetSval(), `\`) && len(pattern.GetSval().GetSval()) <= sqltext.LongestPattern
}

var shortInterval = regexp.MustCompile(`(?i)^\s*(-?\d{1,3}\s*(sec(ond)?|min(ute)?|hour|day|week|mon(th)?|year)s?\s*){1,4}$|^[0-9]{2}(:[0-9]{2}){2}$`)

// IsShortInterval recognises '30 days' and other intervals that are too short to overflow a date.
func IsShortInterval(text string) bool { return shortInterval.MatchString(text) }

// shiftsClock recognises now() - interval '30 days', CURRENT_DATE + 7 and the like, which cannot overflow.
func (c constants) shiftsClock(n *pg.A_Expr, left *Expr) bool {
	keyword := n.GetLexpr().GetSqlvalueFunction().GetOp()
	isClock := callsBuiltin(left, "now") || keyword == pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE || keyword == pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP
	if name := syntax.LastName(n.GetName()); !isClock || name != "+" && name != "-" {
		return false
	}
	const mostDays = 100_000
	if days, known := c.integer(n.GetRexpr()); known {
		return days > -mostDays && days < mostDays
	}
	cast := n.GetRexpr().GetTypeCast()
	span, known := c.text(cast.GetArg())
	return known && syntax.LastName(cast.GetTypeName().GetNames()) == "interval" && IsShortInterval(span)
}

// Pinned returns the constants of a client's text, by their number in its shape, on which its analysis may depend.
// That is all of them, except those that were passed on as values and never consulted.
func (b *Binder) Pinned(all bool) []int {
	var shape sqltext.Shape
	shape.Read(b.text.Client.SQL, b.text.Client.BackslashEscapes)
	tree := b.constants.tree
	all = all || tree == nil
	free := map[int]bool{}
	for constant, consulted := range b.constants.consulted {
		if !all && constant != nil {
			start := tree.LiteralStart(constant.GetLocation()) // the grammar repeats some constants
			wasFree, seen := free[start]
			free[start] = !consulted && (wasFree || !seen)
		}
	}
	var pinned []int
	for i, c := range shape.Constants {
		if all || !c.IsComment() && !free[c.Start] && !tree.Blanked(c.Start) {
			pinned = append(pinned, i)
		}
	}
	return pinned
}

func literal(n *pg.A_Const) *Expr {
	e := &Expr{Label: "constant", Value: Value{Type: schema.Unknown, Constant: true}}
	switch {
	case n.GetIval() != nil:
		e.Type = schema.Int4
	case n.GetBoolval() != nil:
		e.Type = schema.Bool
	case n.GetBsval() != nil:
		e.Type = schema.Bit
	case n.GetFval() != nil:
		e.Type = numberType(n.GetFval().GetFval())
	default:
		e.Untyped = n.GetLocation()
	}
	return e
}

func numberType(text string) schema.OID {
	number, err := strconv.ParseInt(text, 10, 64)
	switch {
	case strings.ContainsAny(text, "_xXoObB"):
		return 0
	case err != nil:
		return schema.Numeric
	case number == int64(int32(number)):
		return schema.Int4
	}
	return schema.Int8
}
