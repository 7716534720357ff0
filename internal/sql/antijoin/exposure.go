package antijoin

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// A table that is read in full must not be spelt out a letter at a time, or printed by an error. So its protected
// values may only be passed on whole, and compared whole. Dates and booleans may also be ordered and shifted.

// compute notes a step that may take its operands apart.
func (w walker) compute(e *bind.Expr, v value) value {
	isCoarse := func(t schema.OID) bool { return w.types().In(t, types.DateTime, types.Interval, types.Boolean) }
	for _, held := range v.cells {
		if held.isProtected && (!isCoarse(held.column.Type) || !isCoarse(e.Type) || !isCompiled(e)) {
			held.expose("does more than compare")
		}
	}
	return v.moved(v.changes)
}

// pass notes a step that hands its operands on as they are, unless it fails.
func (w walker) pass(e *bind.Expr, v value) value {
	if mayFail(e) || slices.ContainsFunc(v.cells, func(held cell) bool { return held.column.Virtual }) {
		return w.compute(e, v)
	}
	return v
}

// compare returns the outcome of a test, which holds none of its operands.
func (w walker) compare(e *bind.Expr, operands value, t transfer) value {
	return value{changes: w.pass(e, operands).changes.tested(t)}
}

// steps calls a function for an expression and the steps that the server adds to it, until that reports true.
func steps(e *bind.Expr, is func(*bind.Expr) bool) bool {
	return is(e) || slices.ContainsFunc(e.Args, func(arg *bind.Expr) bool { return arg.Node == nil && steps(arg, is) })
}

func isCompiled(e *bind.Expr) bool {
	return !steps(e, func(step *bind.Expr) bool {
		return slices.ContainsFunc(step.Calls, func(call bind.Call) bool { return !call.Function.IsCompiled() })
	})
}

func mayFail(e *bind.Expr) bool {
	return !isCompiled(e) || steps(e, func(step *bind.Expr) bool { return step.Risk&bind.MayError != 0 })
}

var normalizers = syntax.Words("lower upper btrim ltrim rtrim md5")

// keepsWhole recognises what is done to an address before it is compared.
func (w walker) keepsWhole(e *bind.Expr) bool {
	n := e.Node
	if call := n.GetFuncCall(); call != nil {
		return len(call.GetArgs()) == 1 && normalizers[syntax.LastName(call.GetFuncname())] && len(e.Functions) > 0 && isCompiled(e)
	}
	return n.GetCollateClause() != nil || n.GetCoalesceExpr() != nil || n.GetTypeCast() != nil && (w.keepsIdentity(e) || w.keepsText(e))
}

// keepsIdentity reports whether a cast leaves different keys different.
func (w walker) keepsIdentity(cast *bind.Expr) bool {
	exact := []schema.OID{schema.Text, schema.Varchar, schema.Int4, schema.Int8, schema.UUID}
	return cast.Node.GetTypeCast().GetTypeName().GetTypmods() == nil && slices.Contains(exact, cast.Type) && len(cast.Args) > 0
}

// keepsText reports whether a cast is to text or citext of any length, or to an array of that.
func (w walker) keepsText(cast *bind.Expr) bool {
	t := w.env.Schema.Type(cmp.Or(w.types().Element(cast.Type), cast.Type))
	return t != nil && (t.OID == schema.Text || t.Extension == "citext" && t.Name == "citext")
}

// isLikePerson recognises s.email ILIKE c.email, whose other side is a person's column and no pattern of the client's.
func (w walker) isLikePerson(e *bind.Expr) bool {
	return e.Comparison != nil && e.Comparison.IsLike() && slices.ContainsFunc(e.Comparison.Sides, func(side *bind.Expr) bool {
		v := w.expr(side)
		return v.cells == nil && v.is.scan != nil && v.is.scan.owner != nil
	})
}
