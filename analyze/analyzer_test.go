package analyze_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
)

func TestWhatIsMissingMakesAStatementOpaque(t *testing.T) {
	session, _ := golden.Load(t)
	source := analyze.Source{SQL: "SELECT 1"}
	for name, statement := range map[string]*analyze.Statement{
		"nil analyzer":  (*analyze.Analyzer)(nil).Analyze(session, source),
		"zero analyzer": new(analyze.Analyzer).Analyze(session, source),
		"nil session":   golden.NewAnalyzer().Analyze(nil, source),
		"no catalog":    golden.NewAnalyzer().Analyze(&analyze.Session{}, source),
		"zero catalog":  golden.NewAnalyzer().Analyze(&analyze.Session{Catalog: &catalog.Snapshot{}}, source),
	} {
		if statement.Opaque == "" {
			t.Errorf("%s: the statement is not opaque", name)
		}
	}
}

// A summary that one statement leaves behind must be right for every other, whichever came first.
func TestKeptSummariesChangeNoAnswer(t *testing.T) {
	session, _ := golden.Load(t)
	cases := golden.Read(t, "testdata/effects/*.txt")
	alone := make([]string, len(cases))
	for i, c := range cases {
		alone[i] = golden.Effects(golden.NewAnalyzer().Analyze(session, c.Source))
	}
	shared := golden.NewAnalyzer()
	var clients sync.WaitGroup
	for seed := range uint64(4) {
		clients.Go(func() {
			for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(cases)) {
				if got := golden.Effects(shared.Analyze(session, cases[i].Source)); got != alone[i] {
					t.Errorf("%s\nalone:\n%safter others:\n%s", cases[i].Source.SQL, alone[i], got)
				}
			}
		})
	}
	clients.Wait()
}

// An analysis has a budget of steps, which walking a body for each path or call would exhaust.
func TestCodeWithManyPathsIsUnderstood(t *testing.T) {
	session, _ := golden.Load(t)
	for name, sql := range map[string]string{
		"functions that all call each other": "SELECT tangle.f1(COLUMN) FROM customers",
		"triggers that write to each other":  "INSERT INTO tangle.t1 SELECT COLUMN FROM customers",
		"100 calls of a long function":       "SELECT " + strings.Repeat("tangle.long(tier), ", 99) + "tangle.long(COLUMN) FROM customers",
	} {
		t.Run(name, func(t *testing.T) {
			analyzer := golden.NewAnalyzer()
			for column, want := range map[string]string{"tier": "touches nothing\n", "ssn": "touches customers.ssn (class sensitive)\n"} {
				got := golden.Effects(analyzer.Analyze(session, analyze.Source{SQL: strings.ReplaceAll(sql, "COLUMN", column)}))
				if !strings.HasPrefix(got, want) {
					t.Errorf("with %s: got\n%swant\n%s", column, got, want)
				}
			}
		})
	}
}

// The cancel comes ever later, until the analysis is done first. A summary that it cut short must not be kept.
func TestACanceledAnalysisIsOpaqueAndLeavesNothingBehind(t *testing.T) {
	session, _ := golden.Load(t)
	source := analyze.Source{SQL: "INSERT INTO tangle.t1 SELECT tangle.f1(ssn) FROM customers"}
	want := golden.Effects(golden.NewAnalyzer().Analyze(session, source))
	for delay := time.Duration(0); ; delay = 2*delay + 100*time.Microsecond {
		analyzer := golden.NewAnalyzer()
		ctx, cancel := context.WithTimeout(t.Context(), delay)
		statement := analyzer.AnalyzeContext(ctx, session, source)
		cancel()
		if delay > 0 && golden.Effects(statement) == want {
			return
		}
		if statement.Opaque == "" || !statement.Internal.Canceled {
			t.Fatalf("canceled after %v: got\n%s", delay, golden.Effects(statement))
		}
		if got := golden.Effects(analyzer.Analyze(session, source)); got != want {
			t.Fatalf("after a cancel at %v: got\n%swant\n%s", delay, got, want)
		}
	}
}

func TestAPlanIsTheSameOnceTheBoundStatementIsCollected(t *testing.T) {
	session, _ := golden.Load(t)
	const sql = "SELECT name FROM contacts WHERE email::int = 1"
	statement := golden.NewAnalyzer().Analyze(session, analyze.Source{SQL: sql})
	first := statement.Internal.Plan(sql, rewrite.Variant{Filter: true}).String()
	runtime.GC()
	if again := statement.Internal.Plan(sql, rewrite.Variant{Filter: true}).String(); again != first || !strings.Contains(first, "filtered by email") {
		t.Errorf("first:\n%sagain:\n%s", first, again)
	}
}
