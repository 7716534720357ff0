package sqltext

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"
	"golang.org/x/sync/semaphore"
	"google.golang.org/protobuf/proto"
)

// ErrSyntax is returned for text that the grammar rejects. The parser's own message is dropped,
// because it quotes the text.
var ErrSyntax = errors.New("its syntax is not understood")

// GrammarVersion is the highest server_version_num whose syntax the parser knows.
const GrammarVersion = 17_9999

// LimitError is returned for text that is too deep or too large to parse.
type LimitError struct{ Message, Key string }

func (e *LimitError) Error() string { return e.Message }

const (
	abridgeFrom   = 8 << 10 // shorter texts parse quickly anyway
	bytesPerToken = 700     // peak use in C and Go together, rounded up
	bytesPerByte  = 6       // the copies of the text
	unmetered     = 1 << 20 // parses below this cost do not queue for memory
	collectFrom   = 64 << 20
	memoryWait    = 30 * time.Second
)

// Parser parses within a depth limit and a memory budget. It is safe for concurrent use.
type Parser struct {
	maxDepth int
	budget   int64
	memory   *semaphore.Weighted
}

// NewParser returns a parser whose live trees together stay within budget bytes.
func NewParser(maxDepth int, budget int64) *Parser {
	return &Parser{maxDepth, budget, semaphore.NewWeighted(budget)}
}

// Options says how to read a text.
type Options struct {
	BackslashEscapes bool // standard_conforming_strings is off
	Whole            bool // keep every item of long lists
}

// Tree is a parsed text. Its locations are byte offsets into the original text.
type Tree struct {
	Statements []*pg.RawStmt
	parsed     string // the original, abridged and with standard strings
	standard   string // the same, before it was abridged
	abridged   []Span
	respelt    []int32 // string constants whose value in the tree is not the server's
	release    func()
}

// Parse parses text, and waits for memory no longer than ctx lasts. The caller releases the tree when it is done with it.
func (p *Parser) Parse(ctx context.Context, text string, options Options) (*Tree, error) {
	tree := &Tree{parsed: text, release: func() {}}
	if options.BackslashEscapes && strings.Contains(text, `\`) || !utf8.ValidString(text) {
		tree.respell(options.BackslashEscapes)
	}
	tree.standard = tree.parsed
	if len(text) > p.maxDepth/2 && exceedsDepth(Scanner{Text: tree.parsed}, p.maxDepth) {
		return nil, &LimitError{fmt.Sprintf("the statement nests or chains more than %d levels", p.maxDepth), "limits.depth"}
	}
	if len(text) >= abridgeFrom {
		if !options.Whole {
			tree.parsed, tree.abridged = abridge(Scanner{Text: tree.parsed})
		}
		if err := p.reserve(ctx, tree); err != nil {
			return nil, err
		}
	}
	var result pg.ParseResult
	encoded, err := parser.ParseToProtobuf(tree.parsed)
	if err == nil {
		// Each level of the grammar takes several messages.
		err = proto.UnmarshalOptions{RecursionLimit: 16 * p.maxDepth}.Unmarshal(encoded, &result)
	}
	if err != nil || strings.IndexByte(text, 0) >= 0 {
		tree.Release()
		return nil, ErrSyntax
	}
	tree.Statements = result.GetStmts()
	return tree, nil
}

func (p *Parser) reserve(ctx context.Context, tree *Tree) error {
	cost := int64(len(tree.parsed)) * bytesPerByte
	for scanner := (Scanner{Text: tree.parsed}); cost <= p.budget && scanner.Next().Kind != End; {
		cost += bytesPerToken
	}
	if cost < unmetered {
		return nil
	}
	if cost > p.budget {
		return &LimitError{"the statement has too many parts to be analysed within the memory budget", "limits.memory"}
	}
	ctx, cancel := context.WithTimeout(ctx, memoryWait)
	defer cancel()
	if p.memory.Acquire(ctx, cost) != nil {
		return &LimitError{"other large statements hold the memory budget", "limits.memory"}
	}
	if cost >= collectFrom { // left to its own pace, the collector would let garbage double the budget
		runtime.GC()
	}
	tree.release = func() { p.memory.Release(cost) }
	return nil
}

// respell makes the string constants fit for pg_query, which knows only UTF-8 and standard strings,
// without moving any token.
func (t *Tree) respell(backslashEscapes bool) {
	out := []byte(t.parsed)
	scanner := Scanner{Text: t.parsed, BackslashEscapes: backslashEscapes}
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		if token.Kind != String {
			continue
		}
		constant := out[token.Start:token.End]
		hasEscapes := backslashEscapes && constant[0] == '\'' && slices.Contains(constant, '\\')
		if !hasEscapes && utf8.Valid(constant) {
			continue
		}
		t.respelt = append(t.respelt, token.Start)
		if terminated := int(token.End) < len(out) || endsInQuote(t.parsed[token.Start:], backslashEscapes); terminated {
			for i := range constant {
				constant[i] = '?'
			}
			constant[0], constant[len(constant)-1] = '\'', '\''
		}
	}
	t.parsed = string(out)
}

// endsInQuote reports whether a constant that reaches the end of the text is closed there.
func endsInQuote(constant string, backslashEscapes bool) bool {
	scanner := Scanner{Text: constant + " ", BackslashEscapes: backslashEscapes}
	return int(scanner.Next().End) == len(constant)
}

// Release returns the tree's share of the memory budget.
func (t *Tree) Release() {
	t.release()
	t.release = func() {}
}

// Tokens scans the whole text, with the items that the tree lacks.
func (t *Tree) Tokens() *Tokens { return Tokenize(t.standard, false) }

// Abridged reports whether a location lies in a list that lost items.
func (t *Tree) Abridged(location int32) bool {
	return slices.ContainsFunc(t.abridged, func(s Span) bool { return s.Start <= int(location) && int(location) < s.End })
}

// Respelt reports whether the tree lacks the true value of the string constant at a location.
func (t *Tree) Respelt(location int32) bool {
	_, found := slices.BinarySearch(t.respelt, location)
	return found
}

// HasRespelt reports whether the tree lacks the true value of any string constant.
func (t *Tree) HasRespelt() bool { return len(t.respelt) > 0 }

// Blanked reports whether the token at an offset is in an item that the tree lacks.
func (t *Tree) Blanked(offset int) bool { return t.parsed[offset] == ' ' }

// Negated reports whether the grammar has folded a minus sign into the constant at a location.
func (t *Tree) Negated(location int32) bool {
	return location >= 0 && int(location) < len(t.parsed) && t.parsed[location] == '-'
}

// LiteralStart returns where the token of the constant at a location starts, past its signs and brackets.
func (t *Tree) LiteralStart(location int32) int {
	if !t.Negated(location) {
		return int(location)
	}
	for scanner := (Scanner{Text: t.parsed, at: int(location)}); ; {
		if token := scanner.Next(); token.Kind != Operator && token.Kind != Punctuation {
			return int(token.Start)
		}
	}
}
