// Package plpgsql reduces a PL/pgSQL body to its variables and the SQL that it may run.
// pg_query's own PL/pgSQL parser cannot serve: it knows no catalog, so it rejects
// ordinary bodies, and it parses each fragment in C before its depth could be bounded.
package plpgsql

import (
	"errors"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// ErrSyntax is returned for a body that cannot be reduced.
var ErrSyntax = errors.New("has PL/pgSQL that is not understood")

// Program is a reduced body.
type Program struct {
	Variables []Variable
	Steps     []Step
	Labels    []string
	// ReadsDetail is set where it reads a caught error's DETAIL, which may print a whole row.
	ReadsDetail bool
	Dynamic     bool // it also runs SQL that it puts together
	Commits     bool
	Speaks      bool // it raises a message below ERROR
	Notifies    bool // with a value in it
}

// Variable is one declaration. A name may be declared in several blocks.
type Variable struct {
	Name     string
	Type     string   // as written; "" for a cursor or a loop's variable
	Like     []string // the name before %TYPE
	AliasFor string   // a variable's name, or $n
}

// Action is what becomes of a step's result.
type Action uint8

// The actions.
const (
	Run    Action = iota // its row goes into the targets, if there are any
	Assign               // its value goes into every target
	Amend                // the same, but they may keep what they had
	Return               // its value is the function's
	Raise                // its value goes into an error's text
	Emit                 // its rows are the function's
	Open                 // its rows are those of the cursor in the target
	Fetch                // SQL is empty; a row of Cursor goes into the targets

	// These have no SQL. They mark the nesting of the other steps.
	Block  // BEGIN, IF or CASE, with any declarations
	Loop   // with its condition or query
	Branch // ELSE, ELSIF, WHEN or EXCEPTION
	End
)

// Step is one SQL statement. An expression is given as a SELECT.
type Step struct {
	Action  Action
	SQL     string
	Targets [][]string // each a variable with its qualifiers and fields
	Cursor  string
	Loops   bool // it is the query of a FOR loop
	Guards  bool // it is the condition of the steps up to its block's next Branch or End
}

// Parse reduces a body.
func Parse(body string) (*Program, error) {
	p := &parser{Tokens: sqltext.Tokenize(body, false), cursors: map[string][][]string{}}
	p.checkSpelling()
	for p.err == nil && p.at < p.Len() {
		p.statement()
	}
	if p.err == nil && len(p.blocks) > 0 {
		p.err = ErrSyntax
	}
	return &p.program, p.err
}

type parser struct {
	*sqltext.Tokens
	at      int
	program Program
	blocks  []block
	cursors map[string][][]string // the bound cursors, with their parameters
	opened  bool                  // the BEGIN or LOOP to come has its block already
	err     error
}

// checkSpelling refuses what PL/pgSQL's scanner reads otherwise than SQL's: it takes INTO for a keyword even after a dot.
// Names with Unicode escapes would not be recognised.
func (p *parser) checkSpelling() {
	for i := range p.Len() {
		kind := p.At(i).Kind
		if kind == sqltext.QuotedName && p.Text[p.At(i).Start] != '"' || kind == sqltext.Word && p.Is(i-1, ".") && p.Name(i) == "into" {
			p.fail(ErrSyntax)
		}
	}
}

// block is an open BEGIN, IF, CASE or LOOP.
type block struct {
	handlers bool   // its WHENs name exceptions
	subject  string // of a CASE that has one
}

func (p *parser) accept(spellings ...string) bool {
	found := p.Is(p.at, spellings...)
	if found {
		p.at++
	}
	return found
}

func (p *parser) expect(spellings ...string) {
	if !p.accept(spellings...) {
		p.fail(ErrSyntax)
	}
}

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

// find returns the first of the given tokens that lies outside brackets.
func (p *parser) find(spellings ...string) int {
	i := p.at
	for i < p.Len() && !p.Is(i, spellings...) && !p.Is(i, ";") {
		i = p.Skip(i)
	}
	if !p.Is(i, spellings...) {
		p.fail(ErrSyntax)
	}
	return i
}

// until returns the text up to one of the given tokens, and stops on that token.
func (p *parser) until(spellings ...string) string {
	from := p.at
	p.at = p.find(spellings...)
	return p.Between(from, p.at)
}

func (p *parser) name() string {
	name := p.Name(p.at)
	if p.At(p.at).Kind == sqltext.Param {
		name = p.Between(p.at, p.at+1)
	}
	if name == "" {
		p.fail(ErrSyntax)
	}
	p.at++
	return name
}

func (p *parser) dotted() []string {
	names := []string{p.name()}
	for p.accept(".") {
		names = append(names, p.name())
	}
	return names
}

func (p *parser) targets() [][]string {
	var targets [][]string
	for more := true; more; more = p.accept(",") {
		start := p.at
		targets = append(targets, p.dotted())
		// The server ends a target after three names or before a reserved word, and leaves the rest in the query.
		for i := start + 2; i < p.at; i += 2 {
			if i > start+4 || p.At(i).Kind == sqltext.Word && slices.Contains(reserved, p.Name(i)) {
				p.fail(ErrSyntax)
			}
		}
	}
	return targets
}

var reserved = strings.Fields("all begin by case declare else end execute for foreach from if in into loop not null or strict then to using when while")

// pass skips a few words and numbers up to one of the given tokens. Nothing that it skips can be a query.
func (p *parser) pass(ends ...string) {
	const most = 3
	end := p.find(ends...)
	for start := p.at; p.at < end && p.err == nil; p.at++ {
		if kind := p.At(p.at).Kind; p.at >= start+most || p.Name(p.at) == "" && kind != sqltext.Number && kind != sqltext.Param && !p.Is(p.at, ".") {
			p.fail(ErrSyntax)
		}
	}
}

func (p *parser) skipDynamic(end string) {
	p.program.Dynamic = true
	p.until(end)
}

// enter opens a block. ahead says that its BEGIN or LOOP is still to come.
func (p *parser) enter(action Action, ahead bool) {
	if !p.opened {
		p.blocks = append(p.blocks, block{})
		p.add(action, "")
	}
	p.opened = ahead
}

func (p *parser) add(action Action, sql string, targets ...[]string) {
	p.program.Steps = append(p.program.Steps, Step{Action: action, SQL: sql, Targets: targets})
}

func (p *parser) evaluate(action Action, expression string, targets ...[]string) {
	if expression != "" {
		p.add(action, "SELECT "+expression, targets...)
	}
}
