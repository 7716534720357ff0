package analyze

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// stringOf returns a string literal whose value the analysis depends on.
func (a *analysis) stringOf(node *pg.Node) (string, bool) {
	constant := node.GetAConst()
	if constant.GetSval() == nil || a.unit.tree.Respelt(constant.GetLocation()) {
		return "", false
	}
	a.consult(constant)
	return constant.GetSval().GetSval(), true
}

// consult must precede any use of a constant's value. Statements that differ in it then share no analysis.
func (a *analysis) consult(constant *pg.A_Const) {
	if a.consulted == nil {
		a.consulted = map[*pg.A_Const]bool{}
	}
	a.consulted[constant] = true
	a.seeTwins(constant)
}

// seeTwins has the items of a long list analysed that differ from this constant's only in value.
func (a *analysis) seeTwins(constant *pg.A_Const) {
	a.next.whole = a.next.whole || a.unit.tree.Abridged(constant.GetLocation())
}

// pinned returns the constants of the text's shape on which the analysis may depend. That is all of them,
// except those that the tree shows as plain values which nothing has consulted.
func (a *analysis) pinned(source Source, set traits.Set) []int {
	var shape sqltext.Shape
	shape.Read(source.SQL, source.BackslashEscapes)
	// Errors have positions, and DDL reads its constants in many ways.
	all := a.tree == nil || a.undefined != nil || a.limit != nil || a.syntax || set.Has(traits.ChangesSchema)
	free := map[int]bool{}
	for i := 0; !all && shape.Constants != nil && i < len(a.tree.Statements); i++ {
		sqltext.Walk(a.tree.Statements[i], func(node proto.Message) bool {
			if constant, ok := node.(*pg.A_Const); ok {
				start := a.tree.LiteralStart(constant.GetLocation())
				wasFree, seen := free[start]
				free[start] = !a.consulted[constant] && (wasFree || !seen)
				return false
			}
			_, isType := node.(*pg.TypeName)
			return !isType
		})
	}
	var pinned []int
	for i, c := range shape.Constants {
		if all || !c.IsComment() && !free[c.Start] && !a.tree.Blanked(c.Start) {
			pinned = append(pinned, i)
		}
	}
	return pinned
}

func within(some, all []int) bool {
	return !slices.ContainsFunc(some, func(i int) bool {
		_, found := slices.BinarySearch(all, i)
		return !found
	})
}

// literalTexts reads expressions that are all 'x' or 'x'::text.
func (a *analysis) literalTexts(nodes ...*pg.Node) (values []string, known bool) {
	for _, node := range nodes {
		if a.isCastTo(node, schema.Text, false) {
			node = node.GetTypeCast().GetArg()
		}
		text, known := a.stringOf(node)
		if !known {
			return nil, false
		}
		values = append(values, text)
	}
	return values, true
}

var plainArray = regexp.MustCompile(`^\{ *\w+( *, *\w+)* *\}$`)

// literalArray reads ARRAY['x', 'y'] and '{x,y}', with or without a cast to text[].
func (a *analysis) literalArray(node *pg.Node) (values []string, known bool) {
	if a.isCastTo(node, schema.Text, true) {
		node = node.GetTypeCast().GetArg()
	}
	if array := node.GetAArrayExpr(); array != nil {
		return a.literalTexts(array.GetElements()...)
	}
	list, _ := a.stringOf(node)
	values = strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune("{}, ", r) })
	return values, plainArray.MatchString(list) && !slices.ContainsFunc(values, func(value string) bool { return strings.EqualFold(value, "null") })
}
