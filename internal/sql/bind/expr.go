package bind

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Kind says which of an expression's fields matter, besides those that every expression has.
type Kind uint8

// The kinds of expression.
const (
	// Computed is any construct that is fully described by what it evaluates, calls and carries.
	Computed Kind = iota
	// ColumnRef reads Column.
	ColumnRef
	// RelationColumn is column Name of Entry's table or view. It stands only behind a [Column].
	RelationColumn
	// SystemColumn is ctid, xmin or another such column Name of Entry's table.
	SystemColumn
	// AddedColumn is a column Name that DDL earlier in the same body may have added to Entry's table.
	AddedColumn
	// CreatedColumn is column Name, or any for "", of a table that the same statement creates.
	CreatedColumn
	// Excluded is column Name of the row that INSERT proposes for Entry. Column is the table's own, which the server
	// may have filled in its place.
	Excluded
	// RowField is field Name of a Row that the server supplies, such as a policy's.
	RowField
	// VariableRef reads a Variable, or its field Name.
	VariableRef
	// RowComparison compares field Name, or all for "", of a trigger's OLD and NEW. Row is one of them.
	RowComparison
	// FieldSelect is field number Index of the row that it carries.
	FieldSelect
	// WorkTable is a column of a recursive query, as its recursive term reads it.
	WorkTable
	// SubLink is a subquery in an expression. Its first argument reads the Query's outputs, except under EXISTS.
	SubLink
	// SortKey compares the values that it carries, to sort or group rows by them.
	SortKey
	// WindowKeys is the PARTITION BY and ORDER BY of a window.
	WindowKeys
	// CurrentOf is WHERE CURRENT OF.
	CurrentOf
)

// Expr is a bound expression. Args form a tree; every other field refers to expressions that are evaluated elsewhere.
type Expr struct {
	Value
	Kind  Kind
	Label string   // names the construct, function or operator
	Node  *pg.Node // that it was bound from; nil for a step that the server adds

	Args    []*Expr // are evaluated as part of it
	Carries []*Expr // the result may hold their values
	Calls   []Call  // the result may also hold what these return
	Quoted  []*Expr // its error may print their values
	Types   []TypeUse

	Risk   Risk       // of this step alone
	Traits traits.Set // of this step alone
	Has    Features   // of it and all its Args
	// Early is set where the planner may compute it before the last join, even in an output list.
	Early bool
	// InMask is set for a reference to a relation's column that a mask makes, which is therefore no touch.
	InMask bool

	Column     *Column
	Entry      *RangeEntry
	Name       string
	Index      int
	Row        *Row
	Variable   *Variable
	Query      *Query
	Comparison *Comparison
	Functions  []*schema.Function // that a call by name may mean

	// Paths is all that is used of a ColumnRef's JSON document; nil stands for the whole. A step is a key or a position.
	// It is set only where Column.Source has `paths`, or is a view's column.
	Paths [][]string
	Edit  *JSONEdit
	part  *jsonPart // that it is of such a document
}

// Value is what is known about a value before the statement runs.
type Value struct {
	Type     schema.OID // 0 unless it is certain, since it picks among overloads
	Fields   []*Column  // of a row whose type does not tell them
	Constant bool       // the planner computes it before any row is read
	Origin   Owner      // the range entry's column that it is, unchanged and row for row
	Stored   TableColumn
	// Untyped is the location of a literal or parameter that takes its type from its context, or 0.
	Untyped int32

	like     schema.OID // where the type is not certain, one that fails in the same ways
	owners   []Owner    // of the column that it is
	aliased  bool       // it is the whole row of an entry whose aliases differ from its type's field names
	scalar   bool       // it is no row, though its type is not known
	collated bool       // its collation can make a comparison fail
	// shallow is set for a part of a permanent table's JSON, which a statement cannot nest at will.
	shallow bool
}

// TableColumn is the table's column that a value is, even on the nullable side of an outer join.
type TableColumn struct {
	Relation *schema.Relation
	Name     string
}

// likeliestType returns a type that tells how the value can fail, or 0.
func (v *Value) likeliestType() schema.OID { return cmp.Or(v.Type, v.like) }

// isPermanent reports whether the value is a column of a table that is not the session's own.
func (v *Value) isPermanent() bool { return v.Stored.Relation != nil && !v.Stored.Relation.Temporary }

// asText gives an untyped value the type text, as the server does where no context names one.
func (v Value) asText() Value {
	if v.Type == schema.Unknown {
		v.Type = schema.Text
	}
	v.Untyped = 0
	return v
}

// Call is one function that an expression may call.
type Call struct {
	Function *schema.Function
	Args     []*Expr // by their parameter's position; nil for one that is left out
	// Implicit is set where the server makes the call by itself, so that any parameter may get any of Args.
	Implicit bool
	// Discarded is set where the expression's result holds nothing of what it returns.
	Discarded    bool
	UsesDefaults bool
	// Literal is the setting or type that a built-in function is given by name, if HasLiteral.
	Literal    string
	HasLiteral bool
}

// TypeUse is a use of a user's type, which may bring casts, checks and support functions with it.
type TypeUse struct {
	Type schema.OID
	// Converts is set where values are converted to it, so that a domain's own checks run.
	Converts bool
}

// Risk says how a step may raise an error, which could tell of the row that it was given.
type Risk uint8

// The risks.
const (
	// MayError is set where it can fail, or has effects.
	MayError Risk = 1 << iota
	// LooksFallible is MayError, except in a policy that the DBA has written: (SELECT ... LIMIT 1), say.
	LooksFallible
	// BadPattern is set where LIKE or a regular expression can fail only for a fault in its pattern.
	BadPattern
	// NotLeakproof is set where no failure is known, but its type is too rare to be sure.
	NotLeakproof
	// WithOIDTypes is MayError in a statement that has oid or reg* values, whose implicit casts can fail.
	WithOIDTypes
	// WithMixedCollations is MayError in a statement that has two collations, whose conflict fails only at run time.
	WithMixedCollations

	// Fails is the risks that hold in any statement.
	Fails = MayError | LooksFallible | BadPattern
)

// Features is what an expression or a query contains, like the has* flags of PostgreSQL's Query.
type Features uint8

// The features.
const (
	HasAggregate Features = 1 << iota
	HasWindow
	HasSetReturning
	HasSubLink
	HasVolatile
	HasStatementTimestamp // which moves on between two fetches, though it is STABLE
	HasBody               // a call of a function in SQL or PL/pgSQL
	HasColumnRef
)

// Any reports whether it has any of some features.
func (f Features) Any(some Features) bool { return f&some != 0 }

// Comparison is an operator whose sides the rewrite can take apart. They are among the expression's Args.
type Comparison struct {
	Operator string
	Location int32
	Sides    []*Expr // two, or three for BETWEEN
	Any      bool    // the operator is followed by ANY (...)
}

// IsLike reports whether its right side is a LIKE pattern.
func (c *Comparison) IsLike() bool { return !c.Any && slices.Contains(likeOperators, c.Operator) }

// IsRegexp reports whether its right side is a regular expression.
func (c *Comparison) IsRegexp() bool { return !c.Any && slices.Contains(regexpOperators, c.Operator) }

// evaluates adds expressions to those that e evaluates.
func (e *Expr) evaluates(args ...*Expr) *Expr {
	for _, arg := range args {
		e.Args, e.Has = append(e.Args, arg), e.Has|arg.Has
	}
	return e
}

// passesOn adds expressions that e evaluates, and whose values it may hold.
func (e *Expr) passesOn(args ...*Expr) *Expr {
	e.Carries = append(e.Carries, args...)
	return e.evaluates(args...)
}

// test is the outcome of testing some values, which holds none of them.
func test(label string, args ...*Expr) *Expr {
	return (&Expr{Label: label, Value: Value{Type: schema.Bool}}).evaluates(args...)
}

// anyOf is a value that may be any one of several, with no conversion between them.
func anyOf(meanings []*Expr) *Expr {
	if len(meanings) == 1 {
		return meanings[0]
	}
	e := &Expr{Label: "any of", Value: Value{Type: meanings[0].Type}}
	if slices.ContainsFunc(meanings, func(m *Expr) bool { return m.Type != e.Type }) {
		e.Type = 0
	}
	return e.passesOn(meanings...)
}
