package analyze

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/schema"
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

// choose narrows candidates to those that the server might pick. Only an exact match is relied on.
func (a *analysis) choose(candidates []candidate, arguments []argument) []candidate {
	exactly := func(untyped schema.OID) []candidate {
		var exact []candidate
		for _, c := range candidates {
			same := true
			for i, given := range arguments {
				same = same && given.typ != 0 && (given.typ == c.types[i] && given.typ != schema.Unknown || given.typ == schema.Unknown && c.types[i] == untyped)
			}
			if same && (exact == nil || exact[0].rank == c.rank) {
				exact = append(exact, c)
			}
		}
		return exact
	}
	if len(candidates) > 1 && !slices.ContainsFunc(candidates, func(c candidate) bool { return !c.certain }) {
		// An operator first tries an untyped operand as the other one's type. After that, text is preferred.
		if candidates[0].operator != nil && len(arguments) == 2 {
			other := arguments[0].typ
			if other == schema.Unknown {
				other = arguments[1].typ
			}
			if exact := exactly(other); exact != nil {
				return exact
			}
		}
		if exact := exactly(schema.Text); exact != nil && !a.anyDomain(arguments) {
			return exact
		}
	}
	return slices.DeleteFunc(candidates, func(c candidate) bool {
		for i, given := range arguments {
			if !a.coercible(given.typ, c.types[i]) {
				return true
			}
		}
		return false
	})
}

// anyDomain reports whether a call mixes domains with untyped arguments, where the server looks at
// the base types instead.
func (a *analysis) anyDomain(arguments []argument) bool {
	return slices.ContainsFunc(arguments, func(given argument) bool { return given.typ == schema.Unknown }) &&
		slices.ContainsFunc(arguments, func(given argument) bool { return a.baseOf(given.typ) != given.typ })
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
