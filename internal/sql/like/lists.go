package like

// longestForm bounds the work on a statement that is too long to match any pattern.
const longestForm = 256 << 10

// lists joins tokens, and leaves out each item that an IN list, an ARRAY or a VALUES has had already.
type lists struct {
	out  []byte // each token ends in a NUL, which no statement holds
	last string
	open []group
}

// group is a pair of brackets, or the rows of a VALUES.
type group struct {
	kind groupKind
	item int // where its last item starts in out
	seen map[string]bool
}

type groupKind uint8

const (
	noList groupKind = iota
	inList
	arrayList
	rowList
)

func (l *lists) add(token string) {
	if token != "(" && token != "," {
		l.endRows()
	}
	opens := noList
	switch top := l.top(); token {
	case "(":
		switch l.last {
		case "in":
			opens = inList
		case "values":
			l.open = append(l.open, group{kind: rowList, item: len(l.out)})
		}
	case "[":
		if l.last == "array" || top.kind == arrayList && top.item == len(l.out) {
			opens = arrayList
		}
	case ",":
		l.endItem()
		top.item = len(l.out) + len(",\x00")
	case ")", "]":
		l.endGroup()
	case "select", "with", "values", "table": // the brackets hold a subquery
		top.kind = noList
	}
	l.out, l.last = append(append(l.out, token...), 0), token
	if token == "(" || token == "[" {
		l.open = append(l.open, group{kind: opens, item: len(l.out)})
	}
}

func (l *lists) top() *group {
	if len(l.open) == 0 {
		l.open = append(l.open, group{})
	}
	return &l.open[len(l.open)-1]
}

func (l *lists) endRows() {
	if l.top().kind == rowList {
		l.endGroup()
	}
}

func (l *lists) endGroup() {
	l.endItem()
	l.open = l.open[:len(l.open)-1]
}

func (l *lists) endItem() {
	switch top := l.top(); {
	case top.kind == noList:
	case top.seen[string(l.out[top.item:])]:
		l.out = l.out[:top.item-len(",\x00")]
	case top.seen == nil:
		top.seen = map[string]bool{string(l.out[top.item:]): true}
	default:
		top.seen[string(l.out[top.item:])] = true
	}
}
