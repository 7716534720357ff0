package rewrite

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// extent is a range of tokens. The parser's tree has only one location for each node, so the rest is
// found here. A wrong guess cuts at a reserved word, and so makes a syntax error, not another meaning.
type extent struct{ first, end int }

func (x extent) empty() bool { return x.end <= x.first }

type tokens struct{ *sqltext.Tokens }

// enclosing returns the bracket that opens the group around a token, or -1.
func (t tokens) enclosing(i int) int {
	for i--; i >= 0; i-- {
		if t.Is(i, "(", "[") {
			return i
		}
		i = min(i, t.Partner(i))
	}
	return -1
}

// preceding returns the nearest keyword before a token that is not inside a finished group, or -1.
func (t tokens) preceding(i int, keywords ...string) int {
	for i--; i >= 0 && !t.Is(i, keywords...); i-- {
		i = min(i, t.Partner(i))
	}
	return i
}

// step returns the token after the one at i, taking a group or CASE ... END as one.
func (t tokens) step(i int) int {
	if !t.opensCase(i) {
		return t.Skip(i)
	}
	for depth := 0; i < t.Len(); i = t.Skip(i) {
		if t.opensCase(i) {
			depth++
		} else if t.Is(i, "end") {
			if depth--; depth == 0 {
				break
			}
		}
	}
	return i + 1
}

func (t tokens) opensCase(i int) bool { return t.Is(i, "case") && !t.Is(i-1, "as") }

// endsExpression reports whether a token outside all groups cannot belong to an expression.
func (t tokens) endsExpression(i int) bool {
	switch {
	case i >= t.Len(), t.Is(i, ")", ";", ",", "having", "window", "order", "limit", "offset", "fetch", "union", "intersect", "except",
		"returning", "on", "using", "where", "join", "inner", "full", "cross", "natural", "when", "into", "do"):
		return true
	case t.Is(i, "left", "right"):
		return !t.Is(i+1, "(")
	case t.Is(i, "group"):
		return !t.Is(i-1, "within")
	case t.Is(i, "for"):
		return !t.Is(i-1, "collation")
	case t.Is(i, "from"):
		return !t.Is(i-1, "distinct")
	}
	return t.Is(i, "with") && !t.Is(i+1, "time", "unique")
}

// expression returns the expression that starts at a token.
func (t tokens) expression(first int) extent {
	end := first
	for !t.endsExpression(end) {
		end = t.step(end)
	}
	return extent{first, end}
}

// condition returns the expression after WHERE, ON or HAVING in which a location lies.
func (t tokens) condition(anchor int32) extent {
	keyword := t.preceding(t.Index(anchor), "where", "on", "having")
	if keyword < 0 {
		return extent{}
	}
	return t.expression(keyword + 1)
}

func (t tokens) startsQuery(i int) bool {
	return t.Is(i, "select", "with", "table") || t.Is(i, "values") && t.Is(i+1, "(")
}

// bare strips the parentheses around an expression, but not a subquery's own.
func (t tokens) bare(x extent) extent {
	for t.Is(x.first, "(") && t.Partner(x.first) == x.end-1 && !t.startsQuery(x.first+1) && !t.continuesQuery(t.Skip(x.first+1)) {
		x = extent{x.first + 1, x.end - 1}
	}
	return x
}

func (t tokens) continuesQuery(i int) bool {
	return t.Is(i, "union", "intersect", "except", "order", "limit", "offset", "fetch", "for")
}

// operands splits a condition at its ANDs, and perhaps its ORs, through any parentheses.
func (t tokens) operands(x extent, atOr bool, found []extent) []extent {
	inner := t.bare(x)
	var parts []extent
	start, betweens := inner.first, 0
	for i := inner.first; i < inner.end; i = t.step(i) {
		switch {
		case t.Is(i, "or") && !atOr:
			return append(found, x)
		case t.Is(i, "between"):
			betweens++
		case t.Is(i, "and") && betweens > 0:
			betweens--
		case t.Is(i, "and", "or"):
			parts, start = append(parts, extent{start, i}), i+1
		}
	}
	if parts == nil {
		return append(found, x)
	}
	for _, part := range append(parts, extent{start, inner.end}) {
		found = t.operands(part, atOr, found)
	}
	return found
}

// sides splits a comparison at its operator, or returns nil.
func (t tokens) sides(x extent, operator int32, isAny bool) []extent {
	x = t.bare(x)
	at := x.first
	for at < x.end && t.At(at).Start != operator {
		at = t.step(at)
	}
	after := at + 1
	if t.Is(at, "operator", "not") || t.Is(after, "asymmetric") {
		after = t.Skip(after)
	}
	found := []extent{{x.first, at}, {after, x.end}}
	switch {
	case isAny && t.Partner(after+1) != x.end-1:
		return nil
	case isAny:
		found[1] = extent{after + 2, x.end - 1}
	case t.Is(at, "between"):
		and := after
		for and < x.end && !t.Is(and, "and") {
			and = t.step(and)
		}
		found = append(found[:1], extent{after, and}, extent{and + 1, x.end})
	}
	if slices.ContainsFunc(found, extent.empty) {
		return nil
	}
	return found
}

// items splits the inside of a group at its commas.
func (t tokens) items(open int) []extent {
	var found []extent
	start, end := open+1, t.Partner(open)
	for i := start; i < end; i = t.Skip(i) {
		if t.Is(i, ",") {
			found, start = append(found, extent{start, i}), i+1
		}
	}
	return append(found, extent{start, end})
}

func (t tokens) afterIdentifier(i int) int {
	if t.At(i).Kind == sqltext.QuotedName && t.Is(i+1, "uescape") {
		return i + 3
	}
	return i + 1
}

// afterName returns the token after a dotted name.
func (t tokens) afterName(i int) int {
	for i = t.afterIdentifier(i); t.Is(i, "."); {
		i = t.afterIdentifier(i + 1)
	}
	return i
}

// relation returns a relation's name with the ONLY, parentheses or * around it.
func (t tokens) relation(anchor int32) extent {
	x := extent{t.Index(anchor), t.afterName(t.Index(anchor))}
	switch {
	case t.Is(x.first-1, "only"):
		x.first--
	case t.Is(x.first-1, "(") && t.Is(x.first-2, "only"):
		x = extent{x.first - 2, x.end + 1}
	case t.Is(x.end, "*"):
		x.end++
	}
	return x
}

// afterAlias returns the token after an alias and its column list.
func (t tokens) afterAlias(i int, aliased bool) int {
	if t.Is(i, "as") { // a function's column definitions may follow it without a name
		i++
	}
	if aliased {
		i = t.afterIdentifier(i)
	}
	if t.Is(i, "(") && (aliased || t.Is(i-1, "as")) {
		i = t.Skip(i)
	}
	return i
}

func (t tokens) afterSample(i int) int {
	if t.Is(i, "tablesample") {
		i = t.Skip(t.afterName(i + 1))
		if t.Is(i, "repeatable") {
			i = t.Skip(i + 1)
		}
	}
	return i
}

// subquery returns the parenthesised query, in FROM or after IN, in whose outermost level a location lies.
func (t tokens) subquery(anchor int32) extent {
	open := t.enclosing(t.Index(anchor))
	for open >= 0 && !t.startsQuery(open+1) {
		open = t.enclosing(open)
	}
	for open >= 0 && !t.Is(open-1, "from", "join", "lateral", "using", ",", "in", "any", "some") && (t.Is(t.Skip(open), ")") || t.continuesQuery(t.Skip(open))) {
		open = t.enclosing(open)
	}
	if anchor == 0 || open < 0 {
		return extent{}
	}
	return extent{open, t.Skip(open)}
}

// statementEnd returns the token at which the write that goes on at i ends, or its RETURNING starts.
func (t tokens) statementEnd(i int, stop func(int) bool) int {
	for i < t.Len() && !t.Is(i, ")", ";") && (!t.Is(i, "returning") || t.Is(i-1, "as")) && (stop == nil || !stop(i)) {
		i = t.Skip(i)
	}
	return i
}

// parameters returns the token at which each parameter is first used.
func (t tokens) parameters() map[string]int {
	first := map[string]int{}
	for i := t.Len() - 1; i >= 0; i-- {
		if t.At(i).Kind == sqltext.Param {
			first[t.Between(i, i+1)] = i
		}
	}
	return first
}
