package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// call is the analysis of a function's body.
type call struct {
	frame   *frame
	path    string
	effects *effects
	running bool
}

// callBody analyses a function written in SQL or PL/pgSQL, once for each call that passes protected
// values, so that one call's arguments do not show up in another's result.
func (a *analysis) callBody(function *schema.Function, passed []value) value {
	path := a.bodyPath(function)
	plain := flowOf(passed) == nil
	c := a.calls[function.OID]
	if c != nil && c.path == a.context(path) && (c.running || plain) {
		a.pass(c.frame, passed)
	} else {
		outer := c
		c = &call{frame: a.newFrame(function), path: a.context(path), effects: &effects{}, running: true}
		put(&a.calls, function.OID, c)
		a.pass(c.frame, passed)
		c.effects.include(a.aside(describe(function), func() { a.body(function, c.frame, path) }))
		c.running = false
		if !plain {
			a.calls[function.OID] = outer
		}
	}
	a.out.include(c.effects)
	return a.readVariable(c.frame.result)
}

func (a *analysis) pass(f *frame, passed []value) {
	for position, v := range passed {
		if parameter := f.variables[positionKey(position)]; parameter != nil {
			a.store(parameter, v)
		}
	}
}

// positionKey names a parameter by its place among all of them, in a way that no SQL name can.
func positionKey(position int) string { return numbered("\x00", position) }

func (a *analysis) newFrame(function *schema.Function) *frame {
	f := &frame{variables: map[string]*variable{}, labels: []string{function.Name}, result: a.typedVariable(function.Returns)}
	f.kept = function.OID != 0
	f.temporary = f.kept && function.Namespace == a.session.TempSchema
	f.inlinable = function.Language == "sql" && function.ReturnsSet && function.Volatility != schema.Volatile
	declare := func(p schema.Parameter, number int) *variable {
		if f.variables[positionKey(p.Position)] == nil {
			f.variables[positionKey(p.Position)] = a.typedVariable(p.Type)
		}
		v := f.variables[positionKey(p.Position)]
		if function.Language == "plpgsql" {
			number = p.Position + 1
		}
		if number > 0 {
			f.declare(p.Name, v)
			f.declare(numbered("$", number), v)
		}
		return v
	}
	for i, p := range function.Inputs {
		declare(p, i+1)
	}
	several := len(function.Outputs) > 1 || function.Kind == schema.Procedure
	if several {
		f.result.record = false
	}
	for i, p := range function.Outputs {
		v := declare(p, 0)
		if !several {
			f.result.loose.add(v.whole)
			continue
		}
		name := numbered("\x00", i)
		f.result.shape = append(f.result.shape, newColumn(name, value{}))
		f.result.field(name).add(v.whole)
	}
	return f
}

// bodyPath returns the search path under which the server resolves the names in a function's body.
func (a *analysis) bodyPath(function *schema.Function) searchPath {
	path := a.running
	setting, fixed := function.Settings["search_path"]
	user, changesUser := function.Settings["role"]
	if other, set := function.Settings["session_authorization"]; set && !changesUser {
		user, changesUser = other, true
	}
	if function.SecurityDefiner {
		user, changesUser = function.Owner, true
	}
	if !fixed && (!changesUser || path.anywhere) {
		return path
	}
	if !fixed {
		setting = path.setting
	}
	if !changesUser {
		user = path.user
	}
	own := a.pathFor(setting, user)
	if own.late, own.anywhere = !path.anywhere, path.anywhere; path.anywhere {
		own.schemas = slices.DeleteFunc(own.schemas, func(name string) bool { return name == a.session.TempSchema })
	}
	return own
}

func (a *analysis) body(function *schema.Function, f *frame, path searchPath) {
	running := a.running
	a.running = path
	defer func() { a.running = running }()
	a.leftSessionPath = a.leftSessionPath || a.underOwnPath()
	if function.Parsed {
		path = deparsedPath
	}
	defer a.enter(&unit{path: path, what: describe(function), frame: f, tolerant: a.unit.tolerant})()
	if function.Incomplete || function.Stale {
		a.locked(function.Name)
	}
	if setting, set := function.Settings["standard_conforming_strings"]; set && setting != "on" {
		if a.opaque("standard_conforming_strings is changed"); a.checking { // checking the body can compile other functions
			a.root.noteOpaque(describe(function) + " changes standard_conforming_strings")
		}
	}
	if a.exhausted(len(function.Body)/4+16) || !a.readable(function) {
		return
	}
	if function.Language == "plpgsql" {
		a.plpgsql(function.Body)
		return
	}
	if !function.Parsed && a.hidesAnyType() { // it may have been inlined somewhere
		a.earlierTypes(true)
	}
	sql := function.Body
	if function.Parsed {
		sql = "CREATE FUNCTION f() " + sql
	}
	if a.unit.tree = a.definition(sql); a.unit.tree == nil {
		return
	}
	statements := make([]*pg.Node, len(a.unit.tree.Statements))
	for i, raw := range a.unit.tree.Statements {
		statements[i] = raw.GetStmt()
	}
	if function.Parsed && len(statements) == 1 {
		statements = standardBody(statements[0].GetCreateFunctionStmt().GetSqlBody())
	}
	a.sqlBody(statements)
}

// readable reports whether a body reads the same however the session has set standard_conforming_strings.
func (a *analysis) readable(function *schema.Function) bool {
	if function.Parsed || !strings.Contains(function.Body, `\`) || !sqltext.DependsOnEscapes(function.Body) {
		return true
	}
	a.out.traits |= traits.LateBound
	if a.session.HadBackslashEscapes {
		a.opaque("a string ends elsewhere under standard_conforming_strings = off, which this session has used")
	}
	return !a.session.HadBackslashEscapes
}

// standardBody returns the statements of RETURN x or BEGIN ATOMIC ... END.
func standardBody(body *pg.Node) []*pg.Node {
	if body.GetList() == nil {
		return []*pg.Node{body}
	}
	var statements []*pg.Node
	for _, node := range body.GetList().GetItems() {
		statements = append(statements, node.GetList().GetItems()...)
	}
	return statements
}

func (a *analysis) sqlBody(statements []*pg.Node) {
	var row []*column
	for _, statement := range statements {
		if returned := statement.GetReturnStmt(); returned != nil {
			row = []*column{newColumn("", a.expr(returned.GetReturnval(), nil))}
		} else {
			row = a.readAll(a.statement(statement, a.unit.frame.outer)).fields
		}
	}
	if len(row) == 1 {
		a.store(a.unit.frame.result, row[0].value)
	} else {
		a.storeRow(a.unit.frame.result, row)
	}
}
