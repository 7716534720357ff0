package bind

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// overloads picks the functions and operators that a call may mean.
type overloads struct {
	names Resolver
	types types.Catalog
}

// argument is one argument of a call.
type argument struct {
	*Expr
	name string // of its parameter, in named notation
}

// candidate is a function or operator that a call may mean.
type candidate struct {
	*schema.Function
	operator  *schema.Operator
	types     []schema.OID // of the parameter that each argument meets
	positions []int        // of those parameters
	rank      int          // its schema's place in the path
	certain   bool         // the server is sure to see it
}

func (c candidate) returns() schema.OID {
	if c.operator != nil {
		return c.operator.Result
	}
	return c.Returns
}

func (o overloads) functions(name syntax.Name, arguments []argument, spread bool) []candidate {
	var named, fitting []candidate
	for rank, namespace := range o.names.codeSchemas(name) {
		for _, function := range o.types.Schema.FunctionsNamed(namespace, name.Name) {
			named = append(named, candidate{Function: function, rank: rank, certain: o.names.hidesRestOfPath(namespace)})
		}
	}
	// With named arguments, or a procedure among them, the server may reject one that fits here. It then hides no other.
	intricate := slices.ContainsFunc(arguments, func(given argument) bool { return given.name != "" }) ||
		slices.ContainsFunc(named, func(c candidate) bool { return c.Kind == schema.Procedure })
	for _, c := range named {
		c.certain = c.certain && !intricate
		if o.matchArguments(&c, arguments, spread) {
			fitting = append(fitting, c)
		}
	}
	return o.choose(fitting, arguments)
}

var operandPositions = []int{0, 1}

func (o overloads) operators(name syntax.Name, arguments []argument) []candidate {
	var candidates []candidate
	for rank, namespace := range o.names.codeSchemas(name) {
		certain, named := o.names.hidesRestOfPath(namespace), o.types.Schema.OperatorsNamed(namespace, name.Name)
		operands := make([][2]schema.OID, len(named)) // in one piece, since = alone has over 60 overloads
		candidates = slices.Grow(candidates, len(named))
		for i, operator := range named {
			if function := o.types.Schema.Function(operator.Function); function != nil && (operator.Left == 0) == (len(arguments) == 1) {
				operands[i] = [2]schema.OID{operator.Left, operator.Right}
				candidates = append(candidates, candidate{function, operator, operands[i][2-len(arguments):], operandPositions, rank, certain})
			}
		}
	}
	return o.choose(candidates, arguments)
}

// operatorsOn is operators for values of which only the types are known.
func (o overloads) operatorsOn(name syntax.Name, left, right schema.OID) []candidate {
	return o.operators(name, []argument{{Expr: &Expr{Value: Value{Type: left}}}, {Expr: &Expr{Value: Value{Type: right}}}})
}

// passedParameters returns what a call passes: the inputs, and for a procedure the outputs too.
func passedParameters(function *schema.Function) []schema.Parameter {
	if function.Kind != schema.Procedure {
		return function.Inputs
	}
	all := slices.Concat(function.Inputs, function.Outputs)
	slices.SortStableFunc(all, func(x, y schema.Parameter) int { return x.Position - y.Position })
	return slices.CompactFunc(all, func(x, y schema.Parameter) bool { return x.Position == y.Position })
}

// matchArguments pairs a call's arguments with a function's parameters, and reports whether their number fits.
func (o overloads) matchArguments(c *candidate, arguments []argument, spread bool) bool {
	declared := passedParameters(c.Function)
	c.types, c.positions = make([]schema.OID, len(arguments)), make([]int, len(arguments))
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
		c.types[i], c.positions[i] = declared[slot].Type, declared[slot].Position
		if variadic {
			c.types[i] = o.types.Element(c.types[i]) // 0 for a polymorphic one, which takes anything
		}
	}
	return len(arguments) >= len(declared)-c.Optional
}

// choose narrows candidates to those that func_select_candidate might pick. One is dropped only where it cannot
// take the arguments, or where another that surely can is a better match.
func (o overloads) choose(candidates []candidate, arguments []argument) []candidate {
	// Any role can overload a temporary function, to make use of a mistake about some type.
	temporary := o.names.env.TempSchema
	if slices.ContainsFunc(candidates, func(c candidate) bool {
		return c.operator == nil && c.Namespace == temporary || c.operator != nil && c.operator.Namespace == temporary
	}) {
		return candidates
	}
	known := !slices.ContainsFunc(arguments, func(given argument) bool { return given.Type == 0 })
	if known && len(candidates) > 1 {
		for _, signature := range o.exactSignatures(arguments, candidates[0].operator != nil) {
			if exact := withSignature(candidates, signature); exact != nil {
				return exact
			}
		}
	}
	candidates = slices.DeleteFunc(candidates, func(c candidate) bool {
		for i, given := range arguments {
			if !o.types.CanCoerce(given.Type, c.types[i]) {
				return true
			}
		}
		return false
	})
	if !known || len(candidates) < 2 || slices.ContainsFunc(arguments, func(given argument) bool { return o.coercesLoosely(given.Type) }) {
		return candidates
	}
	best := 0
	for _, c := range candidates {
		if c.certain && !slices.ContainsFunc(c.types, o.coercesLoosely) {
			best = max(best, o.score(c, arguments))
		}
	}
	return slices.DeleteFunc(candidates, func(c candidate) bool { return o.score(c, arguments) < best })
}

// exactSignatures returns those that the server takes at once if it finds them. An operator tries an untyped operand
// as the other one's type.
func (o overloads) exactSignatures(arguments []argument, isOperator bool) [][]schema.OID {
	given := make([]schema.OID, len(arguments))
	for i := range arguments {
		given[i] = arguments[i].Type
	}
	untyped := slices.Index(given, schema.Unknown)
	if untyped < 0 {
		return [][]schema.OID{given}
	}
	if !isOperator || len(given) != 2 || given[0] == given[1] {
		return nil
	}
	other := given[1-untyped]
	return [][]schema.OID{{other, other}, {o.types.Base(other), o.types.Base(other)}}
}

// withSignature returns the candidates with a signature that come first in the path, or nil if that is in doubt.
func withSignature(candidates []candidate, signature []schema.OID) []candidate {
	var exact []candidate
	for _, c := range candidates {
		if slices.Equal(c.types, signature) && (exact == nil || exact[0].rank == c.rank || !exact[len(exact)-1].certain) {
			exact = append(exact, c)
		}
	}
	if !slices.ContainsFunc(exact, func(c candidate) bool { return c.certain }) {
		return nil
	}
	return exact
}

// coercesLoosely reports whether CanCoerce may be wrong in allowing a conversion to or from a type.
func (o overloads) coercesLoosely(oid schema.OID) bool {
	return o.types.In(oid, 0, types.Pseudo, types.Array, types.Composite)
}

// preferredTypes are those that win within their category.
var preferredTypes = syntax.Words("bool text oid float8 inet timestamptz interval varbit")

// score ranks a candidate by its exact matches, then by its preferred types, then by taking every untyped argument as text.
func (o overloads) score(c candidate, arguments []argument) int {
	const base = 1 << 8 // more than a function has parameters
	exact, preferred, asText := 0, 0, 1
	for i, given := range arguments {
		parameter := o.types.Schema.Type(c.types[i])
		switch {
		case given.Type == schema.Unknown:
			if c.types[i] != schema.Text {
				asText = 0
			}
		case parameter == nil:
		case o.types.Base(given.Type) == parameter.OID:
			exact++
			preferred++
		case schema.IsBuiltin(parameter.OID) && preferredTypes[parameter.Name] && parameter.Category == o.types.Category(given.Type):
			preferred++
		}
	}
	return (exact*base+preferred)*base + asText
}

// resultType returns the type that a possibly polymorphic result has in a call, or 0. It mirrors
// enforce_generic_type_consistency.
func (o overloads) resultType(declared schema.OID, c candidate, arguments []argument) schema.OID {
	t := o.types.Schema.Type(declared)
	if t == nil || t.Kind != schema.Pseudo || !strings.HasPrefix(t.Name, "any") {
		return declared
	}
	isArray := func(t *schema.Type) bool {
		return strings.HasSuffix(t.Name, "array") && !strings.HasSuffix(t.Name, "nonarray")
	}
	compatible := strings.HasPrefix(t.Name, "anycompatible")
	var element schema.OID
	for i, given := range arguments {
		parameter := o.types.Schema.Type(c.types[i])
		if parameter == nil {
			return 0
		}
		if parameter.Kind != schema.Pseudo || parameter.Name == "any" || !strings.HasPrefix(parameter.Name, "any") ||
			strings.HasPrefix(parameter.Name, "anycompatible") != compatible || given.Type == schema.Unknown {
			continue
		}
		own := given.Type
		if container := o.types.Schema.Base(own); container != nil && (strings.HasSuffix(parameter.Name, "range") || isArray(parameter)) {
			own = container.Element
		}
		if own == 0 || element != 0 && element != own || compatible && o.types.Base(own) != own {
			return 0
		}
		element = own
	}
	switch {
	case strings.HasSuffix(t.Name, "range"):
		return 0
	case isArray(t):
		return o.types.ArrayOf(element)
	}
	return element
}
