package route

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// Condition is an SQL expression of the configuration over one row's columns, such as a `when`.
type Condition struct {
	node    *pg.Node
	names   []string // of its columns, as the configuration has them
	live    *schema.Schema
	columns []*schema.Column // that those names mean now
}

// ParseCondition reads an expression that has no subquery and calls only PostgreSQL's own functions.
func ParseCondition(text string) (*Condition, error) {
	statement, err := parseOne("SELECT " + text)
	if err != nil {
		return nil, err
	}
	node := syntax.SoleExpression(statement)
	if node == nil || statement.GetSelectStmt().GetTargetList()[0].GetResTarget().GetName() != "" {
		return nil, errors.New("it is not one SQL expression")
	}
	return newCondition(node)
}

// Assignment is one item of a SET list.
type Assignment struct {
	Column string
	Value  *Condition
}

// ParseAssignments reads a SET list, such as "opt_in = false, opt_out_at = now()".
func ParseAssignments(text string) ([]Assignment, error) {
	statement, err := parseOne("UPDATE t SET " + text)
	if err != nil {
		return nil, err
	}
	update := statement.GetUpdateStmt()
	if update.GetWhereClause() != nil || update.GetFromClause() != nil || update.GetReturningList() != nil {
		return nil, errors.New("it is more than a list of assignments")
	}
	var list []Assignment
	for _, node := range update.GetTargetList() {
		value, err := newCondition(node.GetResTarget().GetVal())
		if err != nil {
			return nil, err
		}
		if node.GetResTarget().GetIndirection() != nil {
			return nil, errors.New("it sets a part of a column; set the whole, as with jsonb_set")
		}
		column := node.GetResTarget().GetName()
		if slices.ContainsFunc(list, func(set Assignment) bool { return set.Column == column }) {
			return nil, errors.New("it sets " + sqltext.QuoteIfNeeded(column) + " twice")
		}
		list = append(list, Assignment{column, value})
	}
	return list, nil
}

func parseOne(sql string) (*pg.Node, error) {
	const longest = 4096 // far below what could overflow the parser's stack
	if len(sql) > longest || strings.ContainsRune(sql, 0) {
		return nil, fmt.Errorf("it is longer than %d bytes, or has a NUL", longest)
	}
	parsed, err := pg.Parse(sql)
	if err != nil || len(parsed.GetStmts()) != 1 { // the parser's message would repeat a literal
		return nil, errors.New("it is not valid SQL")
	}
	return parsed.GetStmts()[0].GetStmt(), nil
}

func newCondition(node *pg.Node) (*Condition, error) {
	c := &Condition{node: node}
	p := &printer{c: c, row: func(name string) string {
		if !slices.Contains(c.names, name) {
			c.names = append(c.names, name)
		}
		return name
	}}
	p.print(node)
	return c, p.err
}

// Names returns its columns as the configuration names them.
func (c *Condition) Names() []string { return c.names }

// Bind returns the condition over a table's current columns, or nil if find returns nil for one.
func (c *Condition) Bind(live *schema.Schema, find func(name string) *schema.Column) *Condition {
	bound := &Condition{node: c.node, names: c.names, live: live}
	for _, name := range c.names {
		column := find(name)
		if column == nil {
			return nil
		}
		bound.columns = append(bound.columns, column)
	}
	if live != nil { // Printing looks up types and operators. They go on record now, since the condition may outlive the recording.
		bound.SQL(sqltext.Quote)
		bound.live = live.Unrecorded()
	}
	return bound
}

// Columns returns those that a bound condition reads. It accepts nil.
func (c *Condition) Columns() []*schema.Column {
	if c == nil {
		return nil
	}
	return c.columns
}

// SQL returns a bound expression for one row. It means the same under any search_path.
func (c *Condition) SQL(row Row) string {
	p := &printer{c: c, row: func(name string) string { return row(c.columns[slices.Index(c.names, name)].Name) }}
	return p.print(c.node)
}

// Holds returns the condition for one row, with NULL as false.
func (c *Condition) Holds(row Row) string { return "(" + c.SQL(row) + " IS TRUE)" }

func (c *Condition) String() string {
	if c == nil {
		return ""
	}
	return c.SQL(sqltext.Quote)
}

// printer spells an expression with every operator, function and type qualified.
type printer struct {
	c   *Condition
	row Row
	err error
}

func (p *printer) refuse(what string) string {
	if p.err == nil {
		p.err = errors.New("it has " + what + "; use the row's own columns, constants, operators and built-in functions")
	}
	return ""
}

func (p *printer) each(nodes []*pg.Node, separator string) string {
	parts := make([]string, len(nodes))
	for i, node := range nodes {
		parts[i] = p.print(node)
	}
	return strings.Join(parts, separator)
}

// print bounds the text, since BETWEEN, IN and IS DISTINCT FROM repeat their operands at every level.
func (p *printer) print(node *pg.Node) string {
	const longest = 1 << 20
	if p.err != nil {
		return ""
	}
	text := p.spell(node)
	if len(text) > longest && p.c.live == nil {
		return p.refuse("too many levels of BETWEEN, IN or IS DISTINCT FROM")
	}
	return text
}

func (p *printer) spell(node *pg.Node) string {
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		switch name := syntax.BareName(node); {
		case name == "":
			return p.refuse("a column with a table's name before it")
		case strings.IndexAny(name, "‘’‚“”„") == 0: // the parser takes these for letters
			return p.refuse("typographic quotes in place of '")
		default:
			return p.row(name)
		}
	case *pg.Node_AConst:
		return p.constant(n.AConst)
	case *pg.Node_AExpr:
		return "(" + p.operation(n.AExpr) + ")"
	case *pg.Node_BoolExpr:
		if n.BoolExpr.GetBoolop() == pg.BoolExprType_NOT_EXPR {
			return "(NOT " + p.each(n.BoolExpr.GetArgs(), "") + ")"
		}
		return "(" + p.each(n.BoolExpr.GetArgs(), " "+strings.TrimSuffix(n.BoolExpr.GetBoolop().String(), "_EXPR")+" ") + ")"
	case *pg.Node_NullTest:
		return "(" + p.print(n.NullTest.GetArg()) + " " + strings.ReplaceAll(n.NullTest.GetNulltesttype().String(), "_", " ") + ")"
	case *pg.Node_BooleanTest:
		return "(" + p.print(n.BooleanTest.GetArg()) + " " + strings.ReplaceAll(n.BooleanTest.GetBooltesttype().String(), "_", " ") + ")"
	case *pg.Node_CoalesceExpr:
		return "COALESCE(" + p.each(n.CoalesceExpr.GetArgs(), ", ") + ")"
	case *pg.Node_AArrayExpr:
		return "ARRAY[" + p.each(n.AArrayExpr.GetElements(), ", ") + "]"
	case *pg.Node_TypeCast:
		return "CAST(" + p.print(n.TypeCast.GetArg()) + " AS " + p.typeName(n.TypeCast.GetTypeName()) + ")"
	case *pg.Node_FuncCall:
		return p.call(n.FuncCall)
	case *pg.Node_SqlvalueFunction:
		if op := n.SqlvalueFunction.GetOp(); op == pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE || op == pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP {
			return strings.TrimPrefix(op.String(), "SVFOP_")
		}
	case *pg.Node_SubLink:
		return p.refuse("a subquery")
	}
	return p.refuse("a construct that is not supported here (" + syntax.KindOf(node) + ")")
}

func (p *printer) constant(n *pg.A_Const) string {
	switch value := n.GetVal().(type) {
	case nil:
		return "NULL"
	case *pg.A_Const_Ival:
		return "(" + strconv.Itoa(int(value.Ival.GetIval())) + ")"
	case *pg.A_Const_Fval:
		return "(" + value.Fval.GetFval() + ")"
	case *pg.A_Const_Boolval:
		return strconv.FormatBool(value.Boolval.GetBoolval())
	case *pg.A_Const_Sval:
		return sqltext.Literal(value.Sval.GetSval())
	}
	return p.refuse("a bit string")
}

// operator goes by the first operand that is a column.
func (p *printer) operator(name string, operands ...*pg.Node) string {
	for _, operand := range operands {
		if i := slices.Index(p.c.names, syntax.BareName(operand)); i >= 0 && p.c.live != nil {
			return Operator(p.c.live, p.c.columns[i].Type, name)
		}
	}
	return " OPERATOR(pg_catalog." + name + ") "
}

// operation spells IN, BETWEEN and IS DISTINCT FROM with operators, since those forms take no schema.
func (p *printer) operation(n *pg.A_Expr) string {
	name, items := syntax.LastName(n.GetName()), n.GetRexpr().GetList().GetItems()
	if len(n.GetName()) > 1 {
		return p.refuse("an operator with a schema")
	}
	if n.GetLexpr() == nil {
		return p.operator(name) + p.print(n.GetRexpr())
	}
	left := p.print(n.GetLexpr())
	compare := func(operator string, right *pg.Node) string {
		return left + p.operator(operator, n.GetLexpr(), right) + p.print(right)
	}
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
		return compare(name, n.GetRexpr())
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		return left + p.operator(name, n.GetLexpr()) + strings.TrimPrefix(n.GetKind().String(), "AEXPR_OP_") + " (" + p.print(n.GetRexpr()) + ")"
	case pg.A_Expr_Kind_AEXPR_IN:
		parts := make([]string, len(items))
		for i, item := range items {
			parts[i] = "(" + compare(name, item) + ")"
		}
		return strings.Join(parts, map[string]string{"=": " OR ", "<>": " AND "}[name])
	case pg.A_Expr_Kind_AEXPR_BETWEEN:
		return "(" + compare(">=", items[0]) + ") AND (" + compare("<=", items[1]) + ")"
	case pg.A_Expr_Kind_AEXPR_NOT_BETWEEN:
		return "(" + compare("<", items[0]) + ") OR (" + compare(">", items[1]) + ")"
	case pg.A_Expr_Kind_AEXPR_NOT_DISTINCT, pg.A_Expr_Kind_AEXPR_DISTINCT:
		same := "COALESCE(" + compare("=", n.GetRexpr()) + ", " + left + " IS NULL AND " + p.print(n.GetRexpr()) + " IS NULL)"
		if n.GetKind() == pg.A_Expr_Kind_AEXPR_DISTINCT {
			return "NOT " + same
		}
		return same
	default:
		return p.refuse("NULLIF, SIMILAR TO or BETWEEN SYMMETRIC")
	}
}

// steadyFunctions are the built-in ones that read nothing but their arguments and the clock.
var steadyFunctions = syntax.Words(`lower upper btrim ltrim rtrim length char_length left right substr substring strpos position split_part
	starts_with replace concat abs mod now statement_timestamp date_trunc date_part extract to_timestamp timezone num_nulls num_nonnulls
	cardinality array_length array_position array_remove array_append jsonb_typeof jsonb_exists jsonb_extract_path jsonb_extract_path_text
	json_extract_path_text jsonb_set jsonb_build_object jsonb_array_length to_jsonb like_escape`)

func (p *printer) call(n *pg.FuncCall) string {
	name := syntax.NameOf(n.GetFuncname())
	isAggregate := n.GetOver() != nil || n.GetAggStar() || n.GetAggDistinct() || n.GetAggFilter() != nil || n.GetAggOrder() != nil
	if name.Schema != "" && name.Schema != "pg_catalog" || !steadyFunctions[name.Name] || isAggregate || n.GetFuncVariadic() {
		return p.refuse("a call of " + name.String() + ", which is not among the plain functions")
	}
	return "pg_catalog." + sqltext.Quote(name.Name) + "(" + p.each(n.GetArgs(), ", ") + ")"
}

// typeName takes a type without a schema to be PostgreSQL's own if there is one, and else one in public.
func (p *printer) typeName(n *pg.TypeName) string {
	name := syntax.NameOf(n.GetNames())
	if name.Schema == "" {
		if name.Schema = "pg_catalog"; p.c.live != nil && p.c.live.TypeNamed(name.Schema, name.Name) == nil {
			name.Schema = "public"
		}
	}
	if n.GetTypmods() != nil {
		return p.refuse("a type with a modifier")
	}
	return Qualified(name.Schema, name.Name) + strings.Repeat("[]", len(n.GetArrayBounds()))
}
