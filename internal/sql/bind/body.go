package bind

import (
	"iter"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// SQLBody returns the statements of a function in SQL, and the binder for them.
func (env *Env) SQLBody(text Text) (*Binder, []*pg.Node) {
	function := text.Variables.Function
	if !function.Parsed {
		return env.StoredList(function.Body, text)
	}
	b, definition := env.Stored("CREATE FUNCTION f() "+function.Body, text)
	if definition == nil {
		return b, nil
	}
	return b, StandardBody(definition.GetCreateFunctionStmt().GetSqlBody())
}

// StandardBody returns the statements of RETURN x or BEGIN ATOMIC ... END.
func StandardBody(body *pg.Node) []*pg.Node {
	if body.GetList() == nil {
		return []*pg.Node{body}
	}
	var statements []*pg.Node
	for _, node := range body.GetList().GetItems() {
		statements = append(statements, node.GetList().GetItems()...)
	}
	return statements
}

// BodyStatement binds a statement of a function in SQL, which may be RETURN.
func (b *Binder) BodyStatement(node *pg.Node) *Statement {
	returned := node.GetReturnStmt()
	if returned == nil {
		return b.Statement(node, b.text.Variables.Scope)
	}
	e := b.Expr(returned.GetReturnval(), nil)
	return &Statement{Node: node, Exprs: []*Expr{e}, Outputs: []*Column{columnOf("", e)}}
}

// Program is a PL/pgSQL body whose variables have been declared.
type Program struct {
	*plpgsql.Program
	// SharedRows are the record variables that are given NEW or OLD.
	SharedRows []*Variable
	// HasTypedVariables is set where a declaration names a type. DoubtsTypes is set where the server may have compiled
	// one with another type than its name means now.
	HasTypedVariables, DoubtsTypes bool

	b *Binder
}

var implicitVariables = strings.Fields(`found sqlstate sqlerrm $0 tg_name tg_when tg_level tg_op tg_relid tg_relname
	tg_table_name tg_table_schema tg_nargs tg_argv tg_event tg_tag`)

// Program declares the variables of a body.
func (b *Binder) Program(parsed *plpgsql.Program) *Program {
	p, vs := &Program{Program: parsed, b: b}, b.text.Variables
	vs.typer, vs.labels = b.typer, append(vs.labels, parsed.Labels...)
	for _, name := range implicitVariables {
		vs.declare(name, &Variable{Name: name})
	}
	parameters := slices.Clone(vs.ordered)
	for _, declaration := range parsed.Variables {
		vs.declare(declaration.Name, p.variableFor(declaration))
	}
	for _, step := range parsed.Steps {
		p.shareRow(step)
	}
	p.markLocals(parameters)
	return p
}

func (p *Program) variableFor(declaration plpgsql.Variable) *Variable {
	b, vs := p.b, p.b.text.Variables
	switch {
	case vs.Named(declaration.AliasFor) != nil:
		return vs.Named(declaration.AliasFor)
	case declaration.AliasFor != "":
		b.Names.MarkOpaque("an alias names something that is not a known variable")
	case declaration.Like != nil:
		b.typer.typeOfColumn(vs.Declared, declaration.Like)
		p.DoubtsTypes = true
	case declaration.Type != "":
		typ := b.typer.typeSpelt(vs.Declared, declaration.Type)
		if p.keepsType(declaration.Type, typ) {
			p.HasTypedVariables = true
			return vs.typed(declaration.Name, typ)
		}
		p.DoubtsTypes = true
	}
	return &Variable{Name: declaration.Name}
}

// keepsType reports whether a variable is sure to have the type that its declaration means now. The server compiles a
// function once for a session, and a temporary type may have come or gone since.
func (p *Program) keepsType(spelt string, oid schema.OID) bool {
	env := p.b.env
	if p.b.text.Variables.Function.OID == 0 || env.TempSchema == "" {
		return true
	}
	tokens := sqltext.Tokenize(spelt, false)
	for i := range tokens.Len() {
		name := tokens.Name(i)
		if name != "" && (i == 0 || tokens.Between(i-1, i) != ".") && (env.HidesType(name) || env.HidesType(ElementName(name))) {
			return false
		}
	}
	t := env.Schema.Type(oid)
	return t == nil || t.Namespace != env.TempSchema
}

// ElementName undoes the prefix by which the server names array types.
func ElementName(name string) string { return strings.TrimLeft(name, "_") }

// shareRow makes a record variable that is given NEW or OLD stand for either of them.
func (p *Program) shareRow(step plpgsql.Step) {
	vs := p.b.text.Variables
	v := soleTarget(step, vs)
	if vs.Trigger == nil || v == nil || v.Row != nil || !v.IsRecord && v.Type != vs.Trigger.Relation.RowType {
		return
	}
	if tree := p.b.Names.parseStored(step.SQL); tree != nil && len(tree.Statements) == 1 {
		if _, passes := p.b.trigger.passesRow(tree.Statements[0].GetStmt()); passes {
			either := *vs.Result.Row
			either.Either, v.Row, p.SharedRows = true, &either, append(p.SharedRows, v)
		}
	}
}

// soleTarget returns the variable that a step assigns as a whole, or nil.
func soleTarget(step plpgsql.Step, vs *Variables) *Variable {
	if step.Action != plpgsql.Assign || len(step.Targets) != 1 || len(step.Targets[0]) != 1 {
		return nil
	}
	return vs.Named(step.Targets[0][0])
}

func (p *Program) markLocals(parameters []*Variable) {
	vs := p.b.text.Variables
	var excluded []string
	for _, declaration := range p.Variables {
		if declaration.AliasFor != "" {
			excluded = append(excluded, declaration.AliasFor, declaration.Name)
		}
	}
	for _, step := range p.Steps {
		names := slices.Concat(step.Targets...)
		outOfOrder := step.Action == plpgsql.Open || step.Action == plpgsql.Fetch
		if outOfOrder || len(p.Labels) > 0 {
			names = append(append(names, syntax.NamesIn(step.SQL)...), step.Cursor)
		}
		if slices.ContainsFunc(names, func(name string) bool { return slices.Contains(p.Labels, name) }) {
			return
		}
		if outOfOrder {
			excluded = append(excluded, names...)
		}
	}
	for _, declaration := range p.Variables {
		if v := vs.Named(declaration.Name); v != nil {
			v.Local = v.Row == nil && !slices.Contains(parameters, v)
		}
	}
	for _, name := range excluded {
		if v := vs.Named(name); v != nil {
			v.Local = false
		}
	}
}

// Step is a bound step of a PL/pgSQL body.
type Step struct {
	plpgsql.Step
	Binder *Binder // nil for a step without SQL
	// Statement is nil where the step has no SQL, or that cannot be read.
	Statement *Statement
	// PassesRow is set where it only hands NEW or OLD on. The statement then evaluates no more than the choice between them.
	PassesRow bool
	// Into is what each of its targets may mean, and Cursors what the name of its cursor may.
	Into    [][]VariableTarget
	Cursors []VariableTarget
	// Unreached is set where the change that has fired the trigger cannot lead here.
	Unreached bool
}

// BoundSteps binds each step only when the caller asks for it, since DDL in an earlier one may create what it names.
func (p *Program) BoundSteps() iter.Seq[*Step] {
	return func(yield func(*Step) bool) {
		vs := p.b.text.Variables
		paths := newBranches(vs.Trigger, p.Program)
		for _, unbound := range p.Steps {
			step := &Step{Step: unbound, Cursors: vs.Targets([]string{unbound.Cursor})}
			for _, names := range unbound.Targets {
				step.Into = append(step.Into, vs.Targets(names))
			}
			switch step.Action {
			case plpgsql.Block, plpgsql.Loop:
				paths.enter(step.Action == plpgsql.Loop)
			case plpgsql.Branch:
				paths.next()
			case plpgsql.End:
				paths.leave()
			case plpgsql.Fetch:
			default:
				p.bindStep(step, paths)
			}
			if !yield(step) {
				return
			}
		}
	}
}

func (p *Program) bindStep(step *Step, paths *branches) {
	b, statements := p.b.env.StoredList(step.SQL, *p.b.text)
	step.Binder, step.Unreached = b, paths.isUnreached()
	if len(statements) != 1 {
		b.Names.MarkOpaque("a statement is not understood")
		return
	}
	holds, fails := anyCommand, anyCommand
	if step.Guards && paths.trusted {
		holds, fails = b.trigger.commandsWhere(syntax.SoleExpression(statements[0]), false)
	}
	paths.pass(step.Step, holds, fails)

	vs := b.text.Variables
	if target := soleTarget(step.Step, vs); step.Action == plpgsql.Return || target != nil && vs.takesEitherRow(target) {
		if conditions, passes := b.trigger.passesRow(statements[0]); passes {
			step.PassesRow, step.Statement = true, &Statement{Exprs: []*Expr{b.Operands(nil, conditions...)}}
			return
		}
	}
	if b.trigger != nil {
		b.trigger.mayPrint = step.Action == plpgsql.Run && step.Targets != nil
	}
	step.Statement = b.Statement(statements[0], vs.Scope)
}
