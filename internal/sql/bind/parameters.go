package bind

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// parameters types the $n of one text. One that nobody gave a type takes it from its first use.
type parameters struct {
	names     Resolver
	tree      *sqltext.Tree
	types     []schema.OID
	arguments []*Expr // that an EXECUTE gives them
	uses      *parameterUses
}

// parameterUses is how a client's text uses its parameters. It is read off the tokens, since a long list loses items.
type parameterUses struct {
	byNumber map[string]*parameterUse
	repeated bool // one of them is used twice
}

type parameterUse struct {
	count int
	first int32
	seen  bool // by the binder, which goes in the server's order
}

func newParameters(names Resolver, tree *sqltext.Tree) *parameters {
	p := &parameters{names: names, tree: tree}
	if client := names.text.Client; client != nil {
		p.types, p.uses = client.ParameterTypes, &parameterUses{}
	}
	return p
}

func (p *parameters) bind(n *pg.ParamRef) *Expr {
	text, name, i := p.names.text, numbered("$", int(n.GetNumber())), int(n.GetNumber())-1
	if p.isAbridged(n) && (text.Client == nil || text.Variables != nil || p.arguments != nil) { // those left out hold other values
		p.names.found.NeedsWholeLists = true
	}
	if targets := text.Variables.Targets([]string{name}); targets != nil {
		return variableRef(targets[0].Variable)
	}
	e := &Expr{Label: name}
	if i >= 0 && i < len(p.arguments) {
		e.Carries = p.arguments[i : i+1]
	}
	switch {
	case p.standsForOthers(n):
		e.Untyped = n.GetLocation()
	case i >= 0 && i < len(p.types) && p.types[i] != 0 && p.types[i] != schema.Unknown:
		e.Type = p.types[i]
	case text.Client != nil:
		use := p.useOf(n)
		use.seen, e.Untyped = true, n.GetLocation()
		if use.count == 1 {
			e.Type = schema.Unknown
		}
	}
	return e
}

func (p *parameters) isAbridged(n *pg.ParamRef) bool {
	return p.tree != nil && p.tree.Abridged(n.GetLocation())
}

// standsForOthers reports whether a long list has lost parameters that may have other types than this one.
func (p *parameters) standsForOthers(n *pg.ParamRef) bool {
	if p.names.text.Client == nil || !p.isAbridged(n) {
		return false
	}
	p.useOf(n)
	return p.uses.repeated || slices.ContainsFunc(p.types, func(oid schema.OID) bool {
		return oid != p.types[0] || len(p.types) < len(p.uses.byNumber)
	})
}

func (p *parameters) useOf(n *pg.ParamRef) *parameterUse {
	if p.uses.byNumber == nil {
		p.uses.count(p.names.text.Client)
	}
	return cmp.Or(p.uses.byNumber[strconv.Itoa(int(n.GetNumber()))], &parameterUse{})
}

func (u *parameterUses) count(client *Client) {
	u.byNumber = map[string]*parameterUse{}
	scanner := sqltext.Scanner{Text: client.SQL, BackslashEscapes: client.BackslashEscapes}
	for token := scanner.Next(); token.Kind != sqltext.End; token = scanner.Next() {
		if token.Kind != sqltext.Param {
			continue
		}
		number := strings.TrimLeft(scanner.Text[token.Start+1:token.End], "0")
		if u.byNumber[number] == nil {
			u.byNumber[number] = &parameterUse{first: token.Start}
		}
		u.byNumber[number].count++
		u.repeated = u.repeated || u.byNumber[number].count > 1
	}
}

// isFirstUse reports whether a cast of this parameter gives it its type, and so converts nothing.
func (p *parameters) isFirstUse(n *pg.ParamRef) bool {
	if n == nil || p.names.text.Client == nil || p.names.text.Variables != nil || p.standsForOthers(n) {
		return false
	}
	use := p.useOf(n)
	return !use.seen && use.first == n.GetLocation()
}
