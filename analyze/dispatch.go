package analyze

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// statement analyses one statement, and returns the columns of its result. A kind of statement that is
// not listed here, under control or under ddl is opaque.
func (a *analysis) statement(node *pg.Node, s *scope) []*column {
	defer a.markingRows()()
	switch n := node.GetNode().(type) {
	case *pg.Node_SelectStmt:
		return a.selectStatement(node, s)
	case *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt:
		a.own(traits.Plannable)
		return a.query(node, s, role{outermost: true})
	case *pg.Node_CopyStmt:
		a.copy(n.CopyStmt, s)
	case *pg.Node_ExplainStmt:
		return a.explain(n.ExplainStmt, s)
	case *pg.Node_CallStmt:
		a.own(traits.Plannable)
		a.callStmt(n.CallStmt, s)
	case *pg.Node_DoStmt:
		a.do(n.DoStmt)
	case *pg.Node_TruncateStmt:
		a.truncate(n.TruncateStmt)
	case *pg.Node_PrepareStmt:
		return a.prepare(n.PrepareStmt)
	case *pg.Node_ExecuteStmt:
		return a.execute(n.ExecuteStmt, s)
	case *pg.Node_DeclareCursorStmt:
		a.declare(n.DeclareCursorStmt)
	default:
		if !a.control(node) {
			a.ddl(node, s)
		}
	}
	return nil
}

// own adds traits that describe the statement itself, not something that it runs.
func (a *analysis) own(set traits.Set) {
	if a.unit.top {
		a.traits |= set
	}
}

func (a *analysis) selectStatement(node *pg.Node, s *scope) []*column {
	a.own(traits.Plannable)
	first := node.GetSelectStmt()
	for first.GetLarg() != nil {
		first = first.GetLarg()
	}
	if into := first.GetIntoClause(); into != nil {
		a.changeSchema()
		a.keepsLooseDerivations(node)
		a.createAs(into, node, s)
		return nil
	}
	columns := a.query(node, s, role{outermost: true})
	if a.unit.top && a.onlySets(node.GetSelectStmt()) {
		a.traits |= traits.Inert
	}
	return columns
}

func (a *analysis) prepare(n *pg.PrepareStmt) []*column {
	a.commands(traits.Command{Verb: traits.Prepare, Name: n.GetName()})
	a.unit.parameterTypes = nil
	for _, node := range n.GetArgtypes() {
		a.unit.parameterTypes = append(a.unit.parameterTypes, a.typeName(node.GetTypeName()))
	}
	a.preparedTypes = a.unit.parameterTypes
	columns := a.statement(n.GetQuery(), nil)
	a.traits &^= traits.Plannable | traits.Inert
	return columns
}

func (a *analysis) execute(n *pg.ExecuteStmt, s *scope) []*column {
	a.commands(traits.Command{Verb: traits.Execute, Name: n.GetName()})
	var arguments []value
	given := a.aside("an argument of EXECUTE", func() {
		for _, node := range n.GetParams() {
			arguments = append(arguments, a.operands(s, node))
		}
	})
	a.leavesSettings(given, "an argument of EXECUTE", traits.ChangesNames|traits.ChangesSchema)
	a.out.include(given)
	if a.unit.top {
		if prepared := a.unit.client.Executes; prepared != nil {
			return a.source(*prepared, false, arguments)
		}
		a.opaque("the prepared statement that it executes is not known")
	}
	return []*column{wildcardOf(value{})}
}

func (a *analysis) declare(n *pg.DeclareCursorStmt) {
	const withHold = 0x20 // CURSOR_OPT_HOLD
	a.own(traits.Plannable)
	held := n.GetOptions()&withHold != 0
	a.commands(traits.Command{Verb: traits.Declare, Name: n.GetPortalname(), Hold: held})
	rows := a.collect(func() { a.query(n.GetQuery(), nil, role{outermost: true}) })
	if a.out.include(rows); held && len(a.calls) > 0 {
		a.out.traits |= traits.Defers
	}
	if held {
		a.leavesSettings(rows, "a cursor WITH HOLD", anySetting|traits.ChangesSchema)
	}
}

func (a *analysis) explain(n *pg.ExplainStmt, s *scope) []*column {
	a.own(traits.Plannable)
	for _, node := range n.GetOptions() {
		option := node.GetDefElem()
		off := option.GetArg().GetString_().GetSval() == "false" || option.GetArg().GetString_().GetSval() == "off" ||
			option.GetArg().GetInteger() != nil && option.GetArg().GetInteger().GetIval() == 0
		if option.GetDefname() == "analyze" && !off {
			a.unfilterable("EXPLAIN ANALYZE counts the hidden rows")
		}
	}
	if declared := n.GetQuery().GetDeclareCursorStmt(); declared != nil { // no cursor comes of it
		a.query(declared.GetQuery(), s, role{outermost: true})
	} else {
		a.explained = true
		a.statement(n.GetQuery(), s)
		a.explained = false
	}
	a.traits &^= traits.Inert
	plan := &flow{}
	if a.unit.frame != nil { // it prints the variables' values
		for _, v := range a.unit.frame.variables {
			plan.add(a.readVariable(v).flow)
		}
	}
	return []*column{newColumn("QUERY PLAN", value{scalar: true, flow: plan})}
}

func (a *analysis) do(n *pg.DoStmt) {
	block := &schema.Function{Language: "plpgsql"}
	for _, node := range n.GetArgs() {
		option := node.GetDefElem()
		if option.GetDefname() == "language" {
			block.Language = option.GetArg().GetString_().GetSval()
		} else {
			block.Body = a.codeOf(option.GetArg())
		}
	}
	if block.Language != "plpgsql" {
		a.opaque("the DO block is written in " + block.Language)
		return
	}
	a.out.include(a.aside("the DO block", func() { a.body(block, a.newFrame(block), a.running) }))
}

// codeOf returns the body that a DO or CREATE FUNCTION gives as a string.
func (a *analysis) codeOf(text *pg.Node) string {
	if a.unit.tree.HasRespelt() {
		a.opaque("its body is a string with backslashes, under standard_conforming_strings = off")
	}
	return text.GetString_().GetSval()
}
