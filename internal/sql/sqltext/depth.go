package sqltext

// The highest limits that a text can be given.
const (
	MaxBytes = 1 << 30 // PostgreSQL's own
	MaxDepth = 10_000  // what the C parser's stack survives
)

// level estimates the depth of the syntax tree within one pair of brackets, or one CASE ... END.
// Brackets alone are not enough: 1+1+... and chains of UNIONs or JOINs nest without any.
type level struct {
	chained   int // set operations and joins, which nest across commas
	terms     int // operators in the present list item
	nested    int // the deepest group in the present list item
	deepest   int // the deepest finished list item
	isCase    bool
	inBetween bool // the next AND belongs to a BETWEEN, and does not end the item
}

func (l *level) endItem() {
	l.deepest, l.terms, l.nested = max(l.deepest, l.terms+l.nested), 0, 0
}

func (l *level) depth() int { return 1 + l.chained + max(l.deepest, l.terms+l.nested) }

type levels []level

func (s *levels) pop() {
	inner := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	outer := &(*s)[len(*s)-1]
	outer.nested = max(outer.nested, inner.depth())
}

// exceedsDepth reports whether a text's syntax tree may be deeper than limit.
func exceedsDepth(scanner Scanner, limit int) bool {
	stack := levels{{}}
	afterOperator, afterDot := true, false
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		top, c := &stack[len(stack)-1], scanner.Text[token.Start]
		punctuation := token.Kind == Punctuation
		switch {
		case token.Kind == Word && !afterDot:
			stack.word(scanner.Text[token.Start:token.End], afterOperator)
		case token.Kind == Operator, punctuation && c == ':':
			top.terms++
		case !punctuation:
		case c == '(' || c == '[':
			stack = append(stack, level{})
		case c == ')' || c == ']':
			for closed := false; !closed && len(stack) > 1; stack.pop() {
				closed = !stack[len(stack)-1].isCase
			}
		case c == ',':
			top.endItem()
		case c == ';':
			*top = level{isCase: top.isCase}
		}
		if len(stack)+stack[len(stack)-1].depth() > limit {
			return true
		}
		afterOperator, afterDot = token.Kind == Operator, punctuation && c == '.'
	}
	for len(stack) > 1 {
		stack.pop()
	}
	return stack[0].depth() > limit
}

func (s *levels) word(text string, afterOperator bool) {
	top := &(*s)[len(*s)-1]
	var buffer [len("intersect")]byte
	lower := buffer[:0]
	if len(text) <= len(buffer) {
		for i := range len(text) {
			lower = append(lower, text[i]|0x20)
		}
	}
	switch string(lower) {
	case "case":
		*s = append(*s, level{isCase: true})
	case "end":
		if top.isCase {
			s.pop()
		}
	case "union", "intersect", "except", "join":
		top.chained++
		top.endItem()
	case "between":
		top.inBetween = true
		top.terms++
	case "and":
		if !top.inBetween {
			top.endItem() // the grammar flattens chains of AND and of OR
		}
		top.inBetween = false
	case "or", "when":
		top.endItem()
	case "not":
		top.terms++
	default:
		if !afterOperator {
			top.terms++
		}
	}
}
