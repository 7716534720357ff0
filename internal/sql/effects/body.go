package effects

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// callBody applies the summary of a function in SQL or PL/pgSQL to one call's arguments.
func (c Context) callBody(function *schema.Function, arguments []value) (r Result) {
	if !function.Parsed {
		c.Notes.Flags |= CallsUnparsedBody
	}
	passed := make([]*content, len(arguments))
	for _, p := range slices.Concat(function.Inputs, function.Outputs) {
		if p.Position < len(passed) && passed[p.Position] == nil {
			passed[p.Position] = newContent()
			r.Add(variable{bind.NewVariable(c.a.types, p.Name, p.Type), passed[p.Position], nil}.store(c, arguments[p.Position]))
		}
	}
	s := c.Aside().underPath(c.a.Env.BodyPath(function, c.Path())).summarize(subject{kind: "function", function: function}, func(c Context, s *summary) {
		b := c.newBinder()
		f := newFrame(b.NewVariables(function))
		for position, v := range f.variables.Parameters {
			if v != nil {
				f.content(v).follow(parameterContent(position))
			}
		}
		s.result = Within(bind.Describe(function), f.run(c, b))
		returned := f.read(c, f.variables.Result, "")
		s.outputs = []output{{Result: Result{Flow: returned.Flow}}}
		for _, part := range returned.fields {
			s.outputs = append(s.outputs, output{Result: Result{Flow: part.flow}})
		}
	})
	r.Add(c.apply(s, passed))
	r.Flow = s.output(0).sources.flowFor(passed)
	for i, declared := range c.resultFields(function) {
		r.fields = append(r.fields, field{name: declared.Name, typ: declared.Type, flow: s.output(i + 1).sources.flowFor(passed)})
	}
	return r
}

func (c Context) resultFields(function *schema.Function) []bind.Field {
	if len(function.Outputs) < 2 && function.Kind != schema.Procedure {
		return bind.NewVariable(c.a.types, "", function.Returns).Fields
	}
	return make([]bind.Field, len(function.Outputs))
}

func (c Context) newBinder() *bind.Binder {
	return c.a.Env.New(bind.Text{Path: bind.DeparsedPath}, nil)
}

// Body evaluates a DO block.
func (c Context) Body(block *schema.Function) Result {
	b := c.newBinder()
	return newFrame(b.NewVariables(block)).run(c, b)
}

// BodyAlone evaluates a function's body apart from any call or trigger.
func (c Context) BodyAlone(function *schema.Function) Result {
	b := c.newBinder()
	variables := b.NewVariables(function)
	variables.DeclareUnknownRows()
	return newFrame(variables).run(c.underPath(c.a.Env.BodyPath(function, c.Path())), b)
}

// StandardBody evaluates RETURN x or BEGIN ATOMIC ... END in the text that defines a function.
func (c Context) StandardBody(b *bind.Binder, function *schema.Function, body *pg.Node) (r Result) {
	f := newFrame(b.NewVariables(function))
	inner := b.With(func(text *bind.Text) {
		text.Variables, text.Top, text.What = f.variables, false, bind.Describe(function)
	})
	c.what, c.inBody = bind.Describe(function), true
	r.Add(f.evaluate(c, inner, func(w Walker) Result { return w.Expr(f.variables.Declared) }))
	r.Add(f.runSQL(c, inner, bind.StandardBody(body)))
	return r
}

// run evaluates the body whose variables the frame holds, and which a binder has declared. The context has its path.
func (f *frame) run(c Context, declarer *bind.Binder) (r Result) {
	function, env := f.variables.Function, c.a.Env
	defer env.Budget.Nest()()
	if c.isUnderOwnPath() {
		c.Notes.Flags |= LeavesSessionPath
	}
	c.what, c.inClientText, c.inBody = bind.Describe(function), false, true
	text := bind.Text{Path: c.Path(), What: c.what, Tolerant: c.tolerant, Variables: f.variables}
	if function.Parsed {
		text.Path = bind.DeparsedPath
	}
	r.Add(c.Take(declarer.TakeFindings()))
	readable, checked := c.checkBody(function)
	if r.Add(checked); !readable || !env.Budget.Spend(len(function.Body)/4+16) {
		return r
	}
	if function.Language == "plpgsql" {
		r.Add(f.runPLpgSQL(c, env.New(text, nil)))
		return r
	}
	b, statements := env.SQLBody(text)
	r.Add(f.evaluate(c, b, func(w Walker) Result { return w.Expr(f.variables.Declared) }))
	if !function.Parsed {
		r.Add(c.compiledTypes(function, false))
	}
	r.Add(f.runSQL(c, b, statements))
	return r
}

// checkBody reports whether the server reads a body as the parser does, and returns why not.
func (c Context) checkBody(function *schema.Function) (readable bool, r Result) {
	if function.Incomplete {
		r.Add(c.locked(function.Name))
	}
	if setting, set := function.Settings["standard_conforming_strings"]; set && setting != "on" {
		if r.Add(c.Opaque("standard_conforming_strings is changed")); c.checking { // checking the body can compile other functions
			c.Notes.Always(c.InText("").Opaque(bind.Describe(function) + " changes standard_conforming_strings"))
		}
	}
	if function.Parsed || !strings.Contains(function.Body, `\`) || !sqltext.DependsOnEscapes(function.Body) {
		return true, r
	}
	r.AddTraits(traits.LateBound)
	if c.a.Session.HadBackslashEscapes { // the server keeps a body as it first read it
		r.Add(c.Opaque("a string ends elsewhere under standard_conforming_strings = off, which this session has used"))
	}
	return !c.a.Session.HadBackslashEscapes, r
}

func (c Context) compiledTypes(function *schema.Function, doubted bool) (r Result) {
	switch {
	case function.OID == 0 || c.a.Env.TempSchema == "": // nothing has been compiled yet, or no temporary type can have had a say
	case c.a.hooks == nil:
		r.Add(c.Opaque("it may have been compiled with temporary types"))
	default:
		for _, oid := range c.a.hooks.CompiledTypes(c.a.Env, function, doubted) {
			r.Add(c.ConvertTo(oid))
		}
	}
	return r
}

// evaluate has a new walker evaluate a part of the body.
func (f *frame) evaluate(c Context, b *bind.Binder, evaluate func(Walker) Result) Result {
	return f.walker(c).Taking(b, evaluate)
}

func (f *frame) walker(c Context) Walker {
	w := c.walker()
	if w.text.frame = f; f.trigger != nil {
		w.text.rows = f.trigger.readField
	}
	return w
}

func (f *frame) runSQL(c Context, b *bind.Binder, statements []*pg.Node) (r Result) {
	var last returnedRow
	for _, node := range statements {
		r.Add(f.evaluate(c, b, func(w Walker) (ran Result) {
			last, ran = w.runStatement(b.BodyStatement(node))
			return ran
		}))
	}
	result := f.variable(f.variables.Result)
	if len(last.fields) == 1 {
		r.Add(result.store(c, last.single))
	} else {
		r.Add(result.storeRow(c, last.fields))
	}
	return r
}

// returnedRow is a statement's row, and the same as one value.
type returnedRow struct {
	value
	single value
}

func (w Walker) runStatement(s *bind.Statement) (row returnedRow, r Result) {
	r.Add(w.Statement(s))
	outputs := bind.ReadAll(s.Outputs)
	r.Add(w.Expr(outputs))
	row.value = w.value(outputs, &r)
	if row.single = (value{flow: row.flow}); len(outputs.Args) == 1 {
		row.single = w.value(outputs.Args[0], &r)
	}
	return row, r
}
