package analyze

import (
	"cmp"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/sqltext"
)

// parameter analyses $n. One that nobody gave a type takes it from its first use.
func (a *analysis) parameter(n *pg.ParamRef) value {
	u, name := a.unit, numbered("$", int(n.GetNumber()))
	if meanings := a.variableRef([]string{name}); meanings != nil {
		return meanings[0]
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
		}
	}
	return cmp.Or(u.parameterUses[strconv.Itoa(int(n.GetNumber()))], &parameterUse{})
}

// typesParameter reports whether a cast is a parameter's first use, and so converts nothing.
func (a *analysis) typesParameter(n *pg.ParamRef) bool {
	if n == nil || a.unit.client == nil || a.unit.frame != nil {
		return false
	}
	use := a.parameterUse(n)
	return !use.seen && use.first == n.GetLocation()
}
