package analyze

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// parameter analyses $n. One that nobody gave a type takes it from its first use.
func (a *analysis) parameter(n *pg.ParamRef) value {
	u, name := a.unit, numbered("$", int(n.GetNumber()))
	abridged := u.tree != nil && u.tree.Abridged(n.GetLocation())
	if abridged && (u.client == nil || u.frame != nil || u.arguments != nil) { // those that were left out hold other values
		a.next.whole = true
	}
	if meanings := a.variableRef([]string{name}); meanings != nil {
		return meanings[0]
	}
	if a.standsForOthers(n) {
		return value{untyped: n.GetLocation()}
	}
	if i := int(n.GetNumber()) - 1; i >= 0 && i < len(u.parameterTypes) && u.parameterTypes[i] != 0 && u.parameterTypes[i] != schema.Unknown {
		return value{typ: u.parameterTypes[i]}
	}
	if u.client == nil {
		return value{}
	}
	use := a.parameterUse(n)
	if use.seen = true; use.count == 1 {
		return value{typ: schema.Unknown, untyped: n.GetLocation()}
	}
	return value{untyped: n.GetLocation()}
}

// standsForOthers reports whether a long list has lost parameters that may have other types than this one.
func (a *analysis) standsForOthers(n *pg.ParamRef) bool {
	u := a.unit
	if u.client == nil || u.tree == nil || !u.tree.Abridged(n.GetLocation()) {
		return false
	}
	a.parameterUse(n)
	return u.reusesParameters || slices.ContainsFunc(u.parameterTypes, func(oid schema.OID) bool {
		return oid != u.parameterTypes[0] || len(u.parameterTypes) < len(u.parameterUses)
	})
}

// parameterUse is how a client's text uses one parameter.
type parameterUse struct {
	count int
	first int32
	seen  bool // by the analysis, which goes in the server's order
}

func (a *analysis) parameterUse(n *pg.ParamRef) *parameterUse {
	u := a.unit
	if u.parameterUses == nil {
		u.parameterUses = map[string]*parameterUse{}
		scanner := sqltext.Scanner{Text: u.client.SQL, BackslashEscapes: u.client.BackslashEscapes}
		for token := scanner.Next(); token.Kind != sqltext.End; token = scanner.Next() {
			if token.Kind != sqltext.Param {
				continue
			}
			number := strings.TrimLeft(scanner.Text[token.Start+1:token.End], "0")
			if u.parameterUses[number] == nil {
				u.parameterUses[number] = &parameterUse{first: token.Start}
			}
			u.parameterUses[number].count++
			u.reusesParameters = u.reusesParameters || u.parameterUses[number].count > 1
		}
	}
	return cmp.Or(u.parameterUses[strconv.Itoa(int(n.GetNumber()))], &parameterUse{})
}

// typesParameter reports whether a cast is a parameter's first use, and so converts nothing.
func (a *analysis) typesParameter(n *pg.ParamRef) bool {
	if n == nil || a.unit.client == nil || a.unit.frame != nil || a.standsForOthers(n) {
		return false
	}
	use := a.parameterUse(n)
	return !use.seen && use.first == n.GetLocation()
}
