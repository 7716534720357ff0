package sqltext

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// skeleton returns pg_query's tokens with the spelling of all but the shape's constants, or nil for a bad text.
func skeleton(t *testing.T, text string, shape *Shape) []string {
	t.Helper()
	scanned, err := pg.Scan(text)
	if err != nil {
		return nil
	}
	tokens, left := []string{}, shape.Constants
	for _, token := range scanned.GetTokens() {
		kind, spelling := token.GetToken(), text[token.GetStart():max(token.GetStart(), token.GetEnd())]
		if len(left) > 0 && left[0].Span == (Span{int(token.GetStart()), int(token.GetEnd())}) &&
			slices.Contains([]pg.Token{pg.Token_ICONST, pg.Token_FCONST, pg.Token_SCONST, pg.Token_C_COMMENT}, kind) {
			spelling, left = "", left[1:]
		}
		tokens = append(tokens, kind.String()+" "+spelling)
	}
	if len(left) > 0 {
		t.Errorf("%q: %q is no constant to PostgreSQL", text, text[left[0].Start:left[0].End])
	}
	return tokens
}

// checkShape puts another text in each constant's place. Where the key stays, so must PostgreSQL's tokens.
func checkShape(t *testing.T, text, other string) (shared int) {
	t.Helper()
	if strings.IndexByte(text, 0) >= 0 {
		return 0
	}
	var shape, twin Shape
	shape.Read(text, false)
	want := skeleton(t, text, &shape)
	for _, c := range shape.Constants[:min(len(shape.Constants), 8)] {
		changed := text[:c.Start] + other + text[c.End:]
		if twin.Read(changed, false); bytes.Equal(twin.Key, shape.Key) {
			shared++
			if got := skeleton(t, changed, &twin); !slices.Equal(got, want) {
				t.Errorf("%q and %q share a key, but are read as %q and %q", text, changed, want, got)
			}
		}
	}
	return shared
}

var someConstants = []string{
	"0", "7", "2147483647", "2147483648", "9223372036854775807", "9223372036854775808", "1.", "1.5", ".5", "1e9", "1e", "0x1", "1_0",
	"''", "'a'", "'a''b'", `'\'`, "'a'\n'b'", `E'\''`, `E'\u00'`, `e'\\'`, "$$a$$", "$a$$$$a$", "/**/", "/*/**/*/", "/*'*/",
}

func TestTextsOfOneShapeHaveTheSameTokens(t *testing.T) {
	random, pieces, shared := rand.New(rand.NewPCG(3, 4)), slices.Concat(lexemes, someConstants), 0
	for i := 0; i < 40_000 && !t.Failed(); i++ {
		var text strings.Builder
		for range 1 + random.IntN(5) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		shared += checkShape(t, text.String(), someConstants[random.IntN(len(someConstants))])
	}
	if shared < 1000 {
		t.Errorf("only %d texts shared a key", shared)
	}
}

func FuzzLexer(f *testing.F) {
	for _, constant := range someConstants {
		f.Add(`SELECT "a", u&"b" UESCAPE '!', $1::int[], -1 <@ 2.5, 'x' || E'\n' || $q$;$q$ || b'01' /* c */ FROM t; -- d`, constant)
		f.Add(constant+" "+strings.Join(lexemes, ""), constant)
	}
	parser := NewParser(100, 1<<24)
	f.Fuzz(func(t *testing.T, text, other string) {
		if strings.IndexByte(text, 0) < 0 {
			checkScanner(t, text)
		}
		checkShape(t, text, other)
		for _, escapes := range []bool{false, true} {
			spans := Split(text, escapes)
			if tree, err := parser.Parse(t.Context(), text, Options{BackslashEscapes: escapes}); err == nil {
				if len(tree.Statements) != len(spans) {
					t.Errorf("%q has %d statements, but is split into %d", text, len(tree.Statements), len(spans))
				}
				tree.Release()
			}
		}
		const longest = 2000 // below where Redact cuts
		var redacted Shape
		if redacted.Read(Redact(text, false), false); len(text) < longest && utf8.ValidString(text) && len(redacted.Constants) > 0 && checkScanner(t, text) {
			t.Errorf("%q is redacted to %q", text, Redact(text, false))
		}
	})
}
