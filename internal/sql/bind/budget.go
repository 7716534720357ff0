package bind

import "context"

const (
	deepestNesting = 200       // of views, functions and triggers in one another
	mostWork       = 4_000_000 // columns, expressions and definitions visited
)

// TooComplex says why an analysis that has used up its budget is opaque.
const TooComplex = "its views, functions or columns multiply beyond what is analysed"

// Budget bounds the work of one analysis, and ends it when its caller gives up.
type Budget struct {
	done        <-chan struct{}
	work, depth int
	exhausted   bool
}

// NewBudget returns a budget that is exhausted once ctx is done, if not before.
func NewBudget(ctx context.Context) *Budget { return &Budget{done: ctx.Done()} }

// Spend counts work, and reports whether the analysis may go on. Once it may not, its result is incomplete.
func (b *Budget) Spend(work int) bool {
	b.work += work
	select {
	case <-b.done:
		b.exhausted = true
	default:
		b.exhausted = b.exhausted || b.work > mostWork || b.depth > deepestNesting
	}
	return !b.exhausted
}

// Spent returns the work so far.
func (b *Budget) Spent() int { return b.work }

// Exhausted reports whether Spend has said no.
func (b *Budget) Exhausted() bool { return b.exhausted }

// Nest counts one more level of nesting, and returns the function that leaves it.
func (b *Budget) Nest() (leave func()) {
	b.depth++
	return func() { b.depth-- }
}
