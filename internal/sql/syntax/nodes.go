package syntax

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// KindOf returns the name of a node's type, such as "SelectStmt".
func KindOf(node *pg.Node) string {
	if node.GetNode() == nil {
		return "an empty node"
	}
	message := node.ProtoReflect()
	return string(message.WhichOneof(message.Descriptor().Oneofs().Get(0)).Message().Name())
}

// EndsInStar reports whether a dotted name ends in *.
func EndsInStar(parts []*pg.Node) bool {
	return len(parts) > 0 && parts[len(parts)-1].GetAStar() != nil
}

// IsStar recognises *, t.* and (row).*.
func IsStar(node *pg.Node) bool {
	return EndsInStar(node.GetColumnRef().GetFields()) || EndsInStar(node.GetAIndirection().GetIndirection())
}

// IsEquality recognises a = b.
func IsEquality(n *pg.A_Expr) bool {
	return n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && LastName(n.GetName()) == "="
}

// HasOption reports whether a list of options has one of that name.
func HasOption(options []*pg.Node, name string) bool {
	return slices.ContainsFunc(options, func(node *pg.Node) bool { return node.GetDefElem().GetDefname() == name })
}

// Operands takes a condition apart at some of its connectives, at any depth.
func Operands(node *pg.Node, connectives ...pg.BoolExprType) []*pg.Node {
	if !slices.Contains(connectives, node.GetBoolExpr().GetBoolop()) {
		return []*pg.Node{node}
	}
	var found []*pg.Node
	for _, argument := range node.GetBoolExpr().GetArgs() {
		found = append(found, Operands(argument, connectives...)...)
	}
	return found
}

// Conjuncts returns what a condition's ANDs join.
func Conjuncts(node *pg.Node) []*pg.Node { return Operands(node, pg.BoolExprType_AND_EXPR) }

// SoleExpression returns x for SELECT x, and nil for any other statement.
func SoleExpression(statement *pg.Node) *pg.Node {
	n := statement.GetSelectStmt()
	if len(n.GetTargetList()) != 1 || !proto.Equal(n, &pg.SelectStmt{TargetList: n.GetTargetList(), Op: n.GetOp(), LimitOption: n.GetLimitOption()}) {
		return nil
	}
	return n.GetTargetList()[0].GetResTarget().GetVal()
}

// Location returns the offset of some token of an expression that lies in none of its subqueries, or 0.
func Location(node *pg.Node) int32 {
	found := int32(0)
	if node == nil {
		return 0
	}
	sqltext.Walk(node, func(message proto.Message) bool {
		if located, ok := message.(interface{ GetLocation() int32 }); ok && found == 0 && located.GetLocation() > 0 {
			found = located.GetLocation()
		}
		return found == 0
	})
	return found
}

// QueryLocation returns the offset of a token in a query's own outermost level, or 0.
func QueryLocation(n *pg.SelectStmt) int32 {
	for n.GetLarg() != nil {
		n = n.GetLarg()
	}
	for _, node := range slices.Concat(n.GetTargetList(), n.GetValuesLists(), []*pg.Node{n.GetWhereClause()}) {
		if at := Location(node); at > 0 {
			return at
		}
	}
	for _, node := range n.GetFromClause() {
		for node.GetJoinExpr() != nil && node.GetJoinExpr().GetAlias() == nil {
			node = node.GetJoinExpr().GetLarg()
		}
		if r := node.GetRangeVar(); r != nil {
			return r.GetLocation()
		}
	}
	return 0
}

// Fingerprint returns a text that two expressions share if they differ in nothing but their locations.
func Fingerprint(node *pg.Node) string {
	clone := proto.CloneOf(node)
	sqltext.Walk(clone, func(message proto.Message) bool {
		if field := message.ProtoReflect().Descriptor().Fields().ByName("location"); field != nil {
			message.ProtoReflect().Clear(field)
		}
		return true
	})
	return clone.String()
}
