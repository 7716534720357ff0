package plpgsql

import (
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

func (p *parser) statement() {
	if p.control() {
		return
	}
	if !p.assignment() {
		p.command()
	}
	p.expect(";")
}

// control reads the parts of the statements that hold other statements.
func (p *parser) control() bool {
	switch {
	case p.accept("#"): // a compiler option
		p.at += 2
	case p.accept("<<"):
		p.program.Labels = append(p.program.Labels, p.name())
		p.expect(">>")
	case p.accept("declare"):
		p.enter(Block, true)
		p.declarations()
	case p.accept("begin"):
		p.enter(Block, false)
	case p.accept("loop"):
		p.enter(Loop, false)
	case p.accept("if"):
		p.enter(Block, false)
		p.condition()
	case p.accept("case"):
		p.enter(Block, false)
		p.blocks[len(p.blocks)-1].subject = p.until("when")
	case p.accept("while"):
		p.enter(Loop, true)
		p.evaluate(Run, p.until("loop"))
	case p.accept("for"):
		p.enter(Loop, true)
		p.forLoop()
	case p.accept("foreach"):
		p.enter(Loop, true)
		targets := p.targets()
		p.pass("array")
		p.at++
		p.evaluate(Assign, p.until("loop"), targets...)
	default:
		return len(p.blocks) > 0 && p.continuation(&p.blocks[len(p.blocks)-1])
	}
	return true
}

func (p *parser) continuation(open *block) bool {
	if p.Is(p.at+1, ":=", "=", "[", ".") { // a variable that is named like a keyword
		return false
	}
	if p.Is(p.at, "else", "elsif", "elseif", "exception", "when") {
		p.add(Branch, "")
	}
	switch {
	case p.accept("else"):
	case p.accept("elsif", "elseif"):
		p.condition()
	case p.accept("exception"):
		open.handlers = true
	case p.accept("when"):
		if test := p.until("then"); open.subject != "" {
			p.guard("(SELECT " + open.subject + "\n) IN (" + test + "\n)")
		} else if !open.handlers {
			p.guard(test)
		}
		p.at++
	case p.accept("end"):
		p.blocks = p.blocks[:len(p.blocks)-1]
		p.add(End, "")
		p.accept("if", "loop", "case")
		if p.Name(p.at) != "" {
			p.at++
		}
		if !p.accept(";") && p.at < p.Len() {
			p.fail(ErrSyntax)
		}
	default:
		return false
	}
	return true
}

func (p *parser) condition() {
	p.guard(p.until("then"))
	p.at++
}

func (p *parser) guard(condition string) {
	if condition != "" {
		p.program.Steps = append(p.program.Steps, Step{Action: Run, SQL: "SELECT " + condition, Guards: true})
	}
}

func (p *parser) forLoop() {
	targets := p.targets()
	p.expect("in")
	cursor := p.Name(p.at)
	_, isCursor := p.cursors[cursor]
	switch {
	case p.Is(p.at, "execute"):
		p.skipDynamic("loop")
	case isCursor && (p.Is(p.at+1, "loop") || p.Is(p.at+1, "(") && p.Is(p.Skip(p.at+1), "loop")):
		p.at++
		p.cursorArguments(cursor)
		p.declare(Variable{Name: targets[0][0], Type: "record"})
		p.program.Steps = append(p.program.Steps, Step{Action: Fetch, Cursor: cursor, Targets: targets})
	case p.Is(p.find("..", "loop"), ".."):
		p.accept("reverse")
		p.declare(Variable{Name: targets[0][0], Type: "integer"})
		p.evaluate(Assign, p.until(".."), targets...)
		for p.accept("..", "by") {
			p.evaluate(Amend, p.until("by", "loop"), targets...)
		}
	default:
		p.program.Steps = append(p.program.Steps, Step{Action: Run, SQL: p.until("loop"), Targets: targets, Loops: true})
	}
}

func (p *parser) assignment() bool {
	end := p.at + 1
	for p.Is(end, ".", "[") {
		end = p.Skip(end)
		if p.Is(end-1, ".") {
			end++
		}
	}
	if !p.Is(end, ":=", "=") {
		return false
	}
	start := p.at
	target := p.dotted()
	action := Assign
	if p.at < end { // the subscripts are expressions too
		action = Amend
		p.evaluate(action, p.Between(start, end), target)
	}
	p.at = end + 1
	p.evaluate(action, p.until(";"), target)
	return true
}

func (p *parser) command() {
	switch {
	case p.accept("null"):
	case p.accept("close"):
		p.pass(";")
	case p.accept("commit", "rollback"):
		p.program.Commits = true
		p.pass(";")
	case p.accept("exit", "continue"):
		if p.pass("when", ";"); p.accept("when") {
			p.evaluate(Run, p.until(";"))
		}
	case p.accept("assert"):
		p.evaluate(Raise, p.until(";"))
	case p.accept("perform"):
		p.evaluate(Run, p.until(";"))
	case p.accept("execute"):
		p.skipDynamic(";")
	case p.accept("return"):
		p.returning()
	case p.accept("raise"):
		p.raise()
	case p.accept("get"):
		p.diagnostics()
	case p.accept("open"):
		p.open()
	case p.accept("fetch", "move"):
		p.fetch()
	default:
		p.sql()
	}
}

func (p *parser) returning() {
	switch {
	case p.Is(p.at, "query") && p.Is(p.at+1, "execute"):
		p.skipDynamic(";")
	case p.Is(p.at, "query") && (p.Is(p.at+1, "(") || p.At(p.at+1).Kind == sqltext.Word):
		p.at++
		p.add(Emit, p.until(";"))
	default:
		if !p.Is(p.at+1, ".") {
			p.accept("next")
		}
		p.evaluate(Return, p.until(";"))
	}
}

func (p *parser) diagnostics() {
	p.accept("current", "stacked")
	p.expect("diagnostics")
	for more := true; more && p.err == nil; more = p.accept(",") {
		target := p.dotted()
		p.expect("=", ":=")
		item := p.name()
		p.program.ReadsDetail = p.program.ReadsDetail || item == "pg_exception_detail"
		if item == "message_text" || strings.HasPrefix(item, "pg_exception_") || strings.HasSuffix(item, "_name") { // RAISE can set any of them
			p.evaluate(Assign, "sqlerrm", target)
		} else {
			p.evaluate(Assign, "NULL", target)
		}
	}
}

func (p *parser) raise() {
	action, steps := Raise, len(p.program.Steps)
	defer func() { p.program.Notifies = p.program.Notifies || action == Run && len(p.program.Steps) > steps }()
	if p.accept("debug", "log", "info", "notice", "warning") {
		action, p.program.Speaks = Run, true
	}
	for p.until(",", "using", ";"); p.accept(","); {
		p.evaluate(action, p.until(",", "using", ";"))
	}
	for more := p.accept("using"); more && p.err == nil; more = p.accept(",") {
		p.at++
		p.expect("=", ":=")
		p.evaluate(action, p.until(",", ";"))
	}
}

func (p *parser) open() {
	names := p.dotted()
	cursor := names[len(names)-1]
	p.cursorArguments(cursor)
	if p.pass("for", ";"); !p.accept("for") {
		return
	}
	if p.Is(p.at, "execute") {
		p.skipDynamic(";")
		return
	}
	p.add(Open, p.until(";"), names)
}

func (p *parser) fetch() {
	end := p.find("into", ";")
	if from := p.find("from", "in", "into", ";"); from < end {
		p.accept("next", "prior", "first", "last", "absolute", "relative", "forward", "backward")
		p.accept("all")
		p.evaluate(Run, p.Between(p.at, from))
	}
	p.at = end - 1
	step := Step{Action: Fetch, Cursor: p.name()}
	if p.accept("into") {
		step.Targets = p.targets()
	}
	p.program.Steps = append(p.program.Steps, step)
}

// sql reads a plain SQL statement, and takes its INTO clause out.
func (p *parser) sql() {
	start := p.at
	end := p.Index(int32(sqltext.StatementEnd(p.Text, int(p.At(start).Start))))
	for i := start; i < end; i++ {
		if !p.Is(i, "into") || p.Is(i-1, "insert", "merge") || p.Is(start, "import") {
			continue
		}
		p.at = i + 1
		p.accept("strict")
		targets := p.targets()
		p.add(Run, p.Between(start, i)+" "+p.Between(p.at, end), targets...)
		p.at = end
		return
	}
	p.add(Run, p.Between(start, end))
	p.at = end
}
