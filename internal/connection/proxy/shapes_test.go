package proxy

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// verdict is all that a session takes from an analysis.
type verdict struct {
	Touches   []analyze.Touch
	Moves     []analyze.Move
	Opaque    string
	Undefined *analyze.Undefined
	Traits    traits.Set
	Command   traits.Command
	Settings  []traits.Setting
	Denials   []*enforce.Denial
	Texts     []string
}

// analyse returns the analysis of a text's shape, or the text's own.
func (w *world) analyse(t *testing.T, f *shapes, sql string, shared bool) *analyze.Statement {
	var statement *analyze.Statement
	var err error
	if shared {
		statement, _, err = f.of(w.env, analyze.Source{SQL: sql})
	} else {
		statement, err = f.exact(w.env, analyze.Source{SQL: sql})
	}
	schematest.Must(t, err)
	return statement
}

// decide decides as a session does, by the shared analysis or by the text's own.
func (w *world) decide(t *testing.T, f *shapes, sql string, shared bool) verdict {
	src, s := &source{Source: analyze.Source{SQL: sql}}, w.analyse(t, f, sql, shared)
	v := verdict{s.Touches, s.Moves, s.Opaque, s.Undefined, s.Internal.Traits, s.Internal.Command, s.Internal.Settings, nil, nil}
	for _, claim := range []enforce.Claim{w.claim("analytics", ""), w.claim("research", ""), w.claim("research", "ann@example.com")} {
		decision := w.cfg.Policy.Decide(t.Context(), claim, s, assumedConsent{})
		if decision.Internal != nil {
			if own := f.instantiate(decision.Internal, s, src); own != nil {
				decision.SQL = own.Text
			} else {
				decision = w.cfg.Policy.Decide(t.Context(), claim, w.analyse(t, f, sql, false), assumedConsent{})
			}
		}
		v.Denials, v.Texts = append(v.Denials, decision.Denial), append(v.Texts, decision.SQL)
	}
	return v
}

func (w *world) wantSameVerdict(t *testing.T, f *shapes, sql string) {
	t.Helper()
	if diff := cmp.Diff(w.decide(t, f, sql, false), w.decide(t, f, sql, true)); diff != "" {
		t.Errorf("%s\n(-by its own analysis +by its shape's):\n%s", sql, diff)
	}
}

// These mean something in one place or another.
var (
	tellingNumbers = []string{"0", "1", "2", "3", "100", "2147483647"}
	tellingStrings = []string{
		"''", "'1'", "'x'", "'%'", `'a\b'`, "'1 day'", "'year'", "'consent.purpose'", "'consent.subject'", "'search_path'", "'role'", "'work_mem'",
		"'contractual'", "'patients'", "'customers'", "'consent.consents'", "'SELECT ssn FROM patients'", "'{1}'", "'it''s; --'",
	}
)

func withOtherConstants(random *rand.Rand, sql string) string {
	var shape sqltext.Shape
	shape.Read(sql, false)
	for i := len(shape.Constants) - 1; i >= 0; i-- {
		c, others := shape.Constants[i], tellingNumbers
		if sql[c.Start] == '\'' {
			others = tellingStrings
		}
		if !c.IsComment() && random.IntN(len(shape.Constants)) < 2 {
			sql = sql[:c.Start] + others[random.IntN(len(others))] + sql[c.End:]
		}
	}
	return sql
}

func TestCachedAndUncachedDecisionsAgree(t *testing.T) {
	for _, w := range []*world{clinic(t), shop(t)} {
		random, f := rand.New(rand.NewPCG(5, 6)), w.newShapes()
		for _, sql := range w.statements {
			for _, variant := range []string{withOtherConstants(random, sql), withOtherConstants(random, sql)} {
				if variant != sql {
					w.wantSameVerdict(t, f, variant)
					w.wantSameVerdict(t, f, sql)
				}
			}
		}
		if hits := testutil.ToFloat64(f.metrics.hits); hits < 500 {
			t.Errorf("only %v of the decisions came from the cache", hits)
		}
	}
}

func TestOneShapeHasOneAnalysisAndOneRewrite(t *testing.T) {
	w := shop(t)
	f := w.newShapes()
	for i := range 100 {
		literal := fmt.Sprintf("'name %d'", i)
		v := w.decide(t, f, fmt.Sprintf("/* request %d */ SELECT email FROM customers WHERE id IN (%[1]d, 7) AND name <> %s LIMIT %[1]d", i, literal), true)
		if filtered := v.Texts[1]; !strings.Contains(filtered, literal) || !strings.Contains(filtered, "consent.active") {
			t.Fatalf("rewritten to %s", filtered)
		}
	}
	if analyses := testutil.ToFloat64(f.metrics.misses); analyses != 1 {
		t.Errorf("%v analyses, want 1", analyses)
	}
}

func TestCacheIsBoundedInBytes(t *testing.T) {
	w := shop(t)
	f, padding := w.newShapes(), strings.Repeat(" ", sqltext.LongestShape-100)
	const entries = cacheBytes / sqltext.LongestShape // each holds its text twice
	for i := range entries {
		w.analyse(t, f, fmt.Sprint("SELECT 1 AS c", i, padding), true)
	}
	if f.cache.CleanUp(); f.cache.EstimatedSize() > entries/2 {
		t.Errorf("%d of %d long texts are kept", f.cache.EstimatedSize(), entries)
	}
}
