package plpgsql

func (p *parser) declarations() {
	for p.err == nil && !p.Is(p.at, "begin") {
		if !p.accept("declare") {
			p.declaration()
			p.expect(";")
		}
	}
}

func (p *parser) declare(variable Variable) {
	p.program.Variables = append(p.program.Variables, variable)
}

func (p *parser) declaration() {
	name := p.name()
	switch {
	case p.Is(p.at, "alias") && p.Is(p.at+1, "for"):
		p.at += 2
		target := p.dotted()
		p.declare(Variable{Name: name, AliasFor: target[len(target)-1]})
	case p.Is(p.at, "cursor", "scroll") || p.Is(p.at, "no") && p.Is(p.at+1, "scroll"):
		p.cursor(name)
	default:
		p.accept("constant")
		p.typed(name, ";", ":=", "=", "default", "not", "collate")
		p.until(";", ":=", "=", "default")
		if p.accept(":=", "=", "default") {
			p.evaluate(Assign, p.until(";"), []string{name})
		}
	}
}

// typed declares a variable whose type ends at one of the given tokens.
func (p *parser) typed(name string, ends ...string) {
	end := p.find(ends...)
	variable := Variable{Name: name, Type: p.until(append(ends, "%")...)}
	if p.Is(p.at+1, "type") && p.at < end {
		like := p.at
		for p.at--; p.Is(p.at-1, "."); {
			p.at -= 2
		}
		variable = Variable{Name: name, Like: p.dotted()}
		if p.at != like {
			p.fail(ErrSyntax)
		}
	}
	p.at = end
	p.declare(variable)
}

func (p *parser) cursor(name string) {
	p.until("cursor")
	p.at++
	parameters := p.cursors[name]
	if p.accept("(") {
		for more := true; more && p.err == nil; more = p.accept(",") {
			parameter := p.name()
			p.typed(parameter, ",", ")")
			parameters = append(parameters, []string{parameter})
		}
		p.expect(")")
	}
	p.cursors[name] = parameters
	p.expect("for", "is")
	p.declare(Variable{Name: name})
	p.add(Open, p.until(";"), []string{name})
}

// cursorArguments lets every argument flow into every parameter, which serves named notation too.
func (p *parser) cursorArguments(cursor string) {
	if !p.accept("(") {
		return
	}
	for more := true; more && p.err == nil; more = p.accept(",") {
		if p.Is(p.at+1, ":=", "=>") {
			p.at += 2
		}
		p.evaluate(Amend, p.until(",", ")"), p.cursors[cursor]...)
	}
	p.expect(")")
}
