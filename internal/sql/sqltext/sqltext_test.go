package sqltext

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	pg "github.com/pganalyze/pg_query_go/v6"
)

var lexemes = []string{
	"a", "select", "é", "e", "E", "b", "x", "n", "u&", "U&", "'", "''", `"`, `\`, `\'`, "$", "$$", "$a$", "$1", "1", ".", "..", "1e", "0x", "_",
	"--", "/*", "*/", "/", "*", "-", "+", "=", "<", "@", ":", "::", ";", "(", ")", ",", " ", " ", "\n", "\r", "\t",
}

// boundaries returns where the tokens that can hide or end a statement start, by pg_query's own scanner.
func boundaries(text string) (starts []int32, ok bool) {
	scanned, err := pg.Scan(text)
	if err != nil {
		return nil, false
	}
	for _, token := range scanned.GetTokens() {
		if kind := token.GetToken(); kind != pg.Token_SQL_COMMENT && kind != pg.Token_C_COMMENT {
			starts = append(starts, token.GetStart())
		}
	}
	return starts, true
}

func checkScanner(t *testing.T, text string) bool {
	t.Helper()
	want, ok := boundaries(text)
	var got []int32
	for scanner := (Scanner{Text: text}); ; {
		token := scanner.Next()
		if token.Kind == End {
			break
		}
		got = append(got, token.Start)
	}
	if ok && !cmp.Equal(got, want) {
		t.Errorf("%q: tokens start at %v, want %v", text, got, want)
	}
	return ok
}

func TestScannerAgreesWithPostgreSQL(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	valid := 0
	for range 100_000 {
		var text strings.Builder
		for range 1 + random.IntN(8) {
			text.WriteString(lexemes[random.IntN(len(lexemes))])
		}
		if checkScanner(t, text.String()) {
			valid++
		}
		if t.Failed() {
			return
		}
	}
	if valid < 20_000 {
		t.Errorf("only %d texts were valid", valid)
	}
}

func TestSplit(t *testing.T) {
	for text, want := range map[string][]string{
		"":                                     nil,
		" ; -- a\n;":                           nil,
		"a; b;":                                {"a", " b"},
		`a ';' ";" $$;$$ /* ; /* ; */ ; */; b`: {`a ';' ";" $$;$$ /* ; /* ; */ ; */`, " b"},
		"CREATE RULE r DO (a; b); c":           {"CREATE RULE r DO (a; b)", " c"},
		"BEGIN; a; END; b":                     {"BEGIN", " a", " END", " b"},
		"CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE WHEN a THEN b END; c; END; d": {
			"CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE WHEN a THEN b END; c; END", " d",
		},
	} {
		var got []string
		for _, span := range Split(text, false) {
			got = append(got, text[span.Start:span.End])
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%q:\n%s", text, diff)
		}
	}
	if text := `a '\'; b --'`; len(Split(text, false)) != 2 || len(Split(text, true)) != 1 || !DependsOnEscapes(text) {
		t.Errorf("%q must be read by standard_conforming_strings", text)
	}
}

func TestRedactLeavesNoLiteral(t *testing.T) {
	got := Redact(`SELECT "a b", 'secret', E'sec\'ret', $x$secret$x$, 4111, 1.5e3, $1 /* secret */ FROM t -- secret`+"\n"+`WHERE 'secret`, false)
	if want := `SELECT "a b", ?, ?, ?, ?, ?, $1 FROM t WHERE ?`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEditsNestAndMapBack(t *testing.T) {
	const text = "ab cd ef"
	edited, err := Apply(text, Span{0, len(text)}, []Edit{
		{Span: Span{3, 5}, Before: "X", Drop: true}, {Span: Span{3, 8}, Before: "(", After: ")"}, {Span: Span{3, 8}, Before: "[", After: "]"},
	})
	if err != nil || edited.Text != "ab [(X ef)]" {
		t.Fatalf("got %+v, %v", edited, err)
	}
	for offset, want := range map[int]int{1: 1, 3: 3, 5: 3, 7: 6} {
		if got := edited.Origin(offset); got != want {
			t.Errorf("offset %d maps to %d, want %d", offset, got, want)
		}
	}
	if _, err := Apply(text, Span{0, len(text)}, []Edit{{Span: Span{0, 4}}, {Span: Span{3, 8}}}); !errors.Is(err, errOverlap) {
		t.Errorf("crossing edits gave %v", err)
	}
}

func TestLongListsAreAbridgedButKeepEveryShape(t *testing.T) {
	text := "SELECT 1 IN (" + strings.Repeat("12345, ", 5000) + "secret, 7)"
	tree, err := NewParser(100, 1<<20).Parse(t.Context(), text, Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer tree.Release()
	items := tree.Statements[0].GetStmt().GetSelectStmt().GetTargetList()[0].GetResTarget().GetVal().GetAExpr().GetRexpr().GetList().GetItems()
	if len(items) != 2 || int(items[1].GetColumnRef().GetLocation()) != strings.Index(text, "secret") {
		t.Errorf("the list became %v", items)
	}
	_, err = NewParser(100, 1<<20).Parse(t.Context(), text, Options{Whole: true})
	if limit, ok := errors.AsType[*LimitError](err); !ok || limit.Key != "limits.memory" {
		t.Errorf("the whole list gave %v", err)
	}
}
