package analyze

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// argument is one argument of a call.
type argument struct {
	value
	name string
}

// candidate is a function or operator that a call may mean.
type candidate struct {
	*schema.Function
	operator *schema.Operator
	types    []schema.OID // of the parameter that each argument meets
	names    []int        // that parameter's position
	rank     int          // its schema's place in the path
	certain  bool         // the server is sure to see it
}

func (a *analysis) functionsNamed(name qualified) []candidate {
	var found []candidate
	for rank, namespace := range a.codeSchemas(name) {
		for _, function := range a.schema.FunctionsNamed(namespace, name.name) {
			found = append(found, candidate{Function: function, rank: rank, certain: a.certain(namespace)})
		}
	}
	return found
}

// parameters returns what a call passes: the inputs, and for a procedure the outputs too.
func parameters(function *schema.Function) []schema.Parameter {
	if function.Kind != schema.Procedure {
		return function.Inputs
	}
	all := slices.Concat(function.Inputs, function.Outputs)
	slices.SortStableFunc(all, func(x, y schema.Parameter) int { return x.Position - y.Position })
	return slices.CompactFunc(all, func(x, y schema.Parameter) bool { return x.Position == y.Position })
}

// bind pairs a call's arguments with a function's parameters, and reports whether their number fits.
func (a *analysis) bind(c *candidate, arguments []argument, spread bool) bool {
	declared := parameters(c.Function)
	c.types, c.names = make([]schema.OID, len(arguments)), make([]int, len(arguments))
	for i, given := range arguments {
		slot := i
		if given.name != "" {
			slot = slices.IndexFunc(declared, func(p schema.Parameter) bool { return p.Name == given.name })
		}
		variadic := c.Variadic && spread && given.name == "" && slot >= len(declared)-1
		if variadic {
			slot = len(declared) - 1
		}
		if slot < 0 || slot >= len(declared) {
			return false
		}
		c.types[i], c.names[i] = declared[slot].Type, declared[slot].Position
		if variadic {
			c.types[i] = a.elementOf(c.types[i]) // 0 for a polymorphic one, which takes anything
		}
	}
	return len(arguments) >= len(declared)-c.Optional
}

// choose narrows candidates to those that the server might pick. One is dropped only where it cannot
// take the arguments, or where another that surely can is a better match by the server's own rules.
func (a *analysis) choose(candidates []candidate, arguments []argument) []candidate {
	// Any role can overload a temporary function, to make use of a mistake about some type.
	if slices.ContainsFunc(candidates, func(c candidate) bool {
		return c.operator == nil && c.Namespace == a.session.TempSchema || c.operator != nil && c.operator.Namespace == a.session.TempSchema
	}) {
		return candidates
	}
	known := !slices.ContainsFunc(arguments, func(given argument) bool { return given.typ == 0 })
	if known && len(candidates) > 1 {
		for _, types := range a.exactTypes(arguments, candidates[0].operator != nil) {
			if exact := exactly(candidates, types); exact != nil {
				return exact
			}
		}
	}
	candidates = slices.DeleteFunc(candidates, func(c candidate) bool {
		for i, given := range arguments {
			if !a.coercible(given.typ, c.types[i]) {
				return true
			}
		}
		return false
	})
	if !known || len(candidates) < 2 {
		return candidates
	}
	best := 0
	for _, c := range candidates {
		if c.certain && !slices.ContainsFunc(c.types, a.coercesLoosely) && !slices.ContainsFunc(arguments, a.isLoose) {
			best = max(best, a.score(c, arguments))
		}
	}
	return slices.DeleteFunc(candidates, func(c candidate) bool { return a.score(c, arguments) < best })
}

// exactTypes returns the signatures that the server takes at once if it finds them. An operator tries an
// untyped operand as the other one's type.
func (a *analysis) exactTypes(arguments []argument, isOperator bool) [][]schema.OID {
	types := make([]schema.OID, len(arguments))
	for i, given := range arguments {
		types[i] = given.typ
	}
	untyped := slices.Index(types, schema.Unknown)
	if untyped < 0 {
		return [][]schema.OID{types}
	}
	if !isOperator || len(types) != 2 || types[0] == types[1] {
		return nil
	}
	other := types[1-untyped]
	return [][]schema.OID{{other, other}, {a.baseOf(other), a.baseOf(other)}}
}

// exactly returns the candidates with a signature that come first in the path, or nil if that is in doubt.
func exactly(candidates []candidate, types []schema.OID) []candidate {
	var exact []candidate
	for _, c := range candidates {
		if slices.Equal(c.types, types) && (exact == nil || exact[0].rank == c.rank || !exact[len(exact)-1].certain) {
			exact = append(exact, c)
		}
	}
	if !slices.ContainsFunc(exact, func(c candidate) bool { return c.certain }) {
		return nil
	}
	return exact
}

// coercesLoosely reports whether coercible may be wrong in allowing a conversion to or from a type.
func (a *analysis) coercesLoosely(oid schema.OID) bool {
	category := a.category(oid)
	return category == 0 || category == pseudoCategory || category == arrayCategory || category == compositeCategory
}

func (a *analysis) isLoose(given argument) bool { return a.coercesLoosely(given.typ) }

// preferredTypes are those that win within their category.
var preferredTypes = words("bool text oid float8 inet timestamptz interval varbit")

// score ranks a candidate by its exact matches, then by its preferred types, then by taking every
// untyped argument as text.
func (a *analysis) score(c candidate, arguments []argument) int {
	const base = 1 << 8 // more than a function has parameters
	exact, preferred, asText := 0, 0, 1
	for i, given := range arguments {
		parameter := a.schema.Type(c.types[i])
		switch {
		case given.typ == schema.Unknown:
			if c.types[i] != schema.Text {
				asText = 0
			}
		case parameter == nil:
		case a.baseOf(given.typ) == parameter.OID:
			exact++
			preferred++
		case builtin(parameter.OID) && preferredTypes[parameter.Name] && parameter.Category == a.category(given.typ):
			preferred++
		}
	}
	return (exact*base+preferred)*base + asText
}

// resolve returns the type that a possibly polymorphic result has in a call, or 0.
func (a *analysis) resolve(result schema.OID, c candidate, arguments []argument) schema.OID {
	t := a.schema.Type(result)
	if t == nil || t.Kind != schema.Pseudo || !strings.HasPrefix(t.Name, "any") {
		return result
	}
	compatible := strings.HasPrefix(t.Name, "anycompatible")
	var element schema.OID
	for i, given := range arguments {
		parameter := a.schema.Type(c.types[i])
		if parameter == nil {
			return 0
		}
		if parameter.Kind != schema.Pseudo || parameter.Name == "any" || !strings.HasPrefix(parameter.Name, "any") ||
			strings.HasPrefix(parameter.Name, "anycompatible") != compatible || given.typ == schema.Unknown {
			continue
		}
		own := given.typ
		if strings.HasSuffix(parameter.Name, "range") || strings.HasSuffix(parameter.Name, "array") && !strings.HasSuffix(parameter.Name, "nonarray") {
			if container := a.schema.Type(a.baseOf(own)); container != nil {
				own = container.Element
			}
		}
		if own == 0 || element != 0 && element != own || compatible && a.baseOf(own) != own {
			return 0
		}
		element = own
	}
	switch {
	case strings.HasSuffix(t.Name, "range"):
		return 0
	case strings.HasSuffix(t.Name, "array") && !strings.HasSuffix(t.Name, "nonarray"):
		return a.arrayOf(element)
	}
	return element
}
