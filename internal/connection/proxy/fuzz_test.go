package proxy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

func (w *world) connect(t *testing.T) *pgconn.PgConn {
	if w.conn == nil || w.conn.IsClosed() {
		var err error
		w.conn, err = pgconn.Connect(context.Background(), schematest.Server().URL("app", "app", w.db.Name)+
			"&default_transaction_read_only=on&statement_timeout=300&jit=off&consent.subject=ann@example.com")
		schematest.Must(t, err)
	}
	return w.conn
}

// runnable returns the text to run for a query or a write that a claim permits, or "".
func (w *world) runnable(t *testing.T, statement *analyze.Statement, claim enforce.Claim) string {
	decision, set := w.cfg.Policy.Decide(t.Context(), claim, statement, w.store), statement.Internal.Traits
	if decision.Denial != nil || !set.Has(traits.Plannable) || set.Has(traits.ChangesSettings|traits.MayChangeSettings|traits.ChangesSchema) {
		return ""
	}
	if decision.SQL == "" {
		return statement.Internal.Text
	}
	return decision.SQL
}

// wantHidden runs a text, and looks for a word in its rows and its error.
func (w *world) wantHidden(t *testing.T, sql, word string) {
	if sql == "" || strings.Contains(strings.ToUpper(sql), word) {
		return
	}
	reader := w.connect(t).ExecParams(t.Context(), sql, nil, nil, nil, nil)
	for reader.NextRow() {
		if row := fmt.Sprintf("%s", reader.Values()); strings.Contains(row, word) {
			t.Errorf("%s\nreturns %.200s", sql, row)
		}
	}
	if _, err := reader.Close(); err != nil && strings.Contains(err.Error(), word) {
		t.Errorf("%s\nfails with %v", sql, err)
	}
}

// describe returns the types of a text's parameters and columns, and the columns' names.
func (w *world) describe(t *testing.T, sql string) (string, error) {
	description, err := w.connect(t).Prepare(t.Context(), "", sql, nil)
	if err != nil {
		return "", err
	}
	text := fmt.Sprint(description.ParamOIDs)
	for _, field := range description.Fields {
		text += fmt.Sprint(field.Name, field.DataTypeOID, field.TypeModifier)
	}
	return text, nil
}

// FuzzAnalysis runs whatever is permitted, which must show no forbidden value, and holds the cache against the analyser.
func FuzzAnalysis(f *testing.F) {
	w := clinic(f)
	for i, sql := range w.statements {
		f.Add(sql, uint64(i))
	}
	cache := w.newShapes()
	f.Fuzz(func(t *testing.T, sql string, seed uint64) {
		statement := w.analyse(t, cache, withOtherConstants(rand.New(rand.NewPCG(seed, 0)), sql), true)
		w.wantHidden(t, w.runnable(t, statement, w.claim("analytics", "")), "SECRET")
		w.wantSameVerdict(t, cache, sql)
		w.wantHidden(t, w.runnable(t, w.analyse(t, cache, sql, false), w.claim("analytics", "")), "SECRET")
	})
}

// FuzzRewrite wants a filtered statement to be as valid as the client's, with the same columns, and to show no hidden value.
func FuzzRewrite(f *testing.F) {
	w := shop(f)
	for i, sql := range w.statements {
		f.Add(sql, i%3 == 0)
	}
	analyzer := newAnalyzer(w.cfg.Limits)
	f.Fuzz(func(t *testing.T, sql string, hasSubject bool) {
		claim := w.claim("study", map[bool]string{true: "ann@example.com"}[hasSubject])
		filtered := w.runnable(t, analyzer.Analyze(w.env, analyze.Source{SQL: sql}), claim)
		if w.wantHidden(t, filtered, "POISON"); filtered == "" || filtered == sql {
			return
		}
		want, invalid := w.describe(t, sql)
		got, err := w.describe(t, filtered)
		if failure, _ := errors.AsType[*pgconn.PgError](err); invalid == nil && got != want && (failure == nil || failure.Code != "57014") {
			t.Errorf("%s\nis described as %s, but\n%s\nas %s: %v", sql, want, filtered, got, err)
		}
	})
}

func FuzzEncoding(f *testing.F) {
	f.Add("SELECT 'gr\xf6\xdfe \x81\x8d\xff'", uint8(0))
	names := slices.Sorted(maps.Keys(singleByte))
	f.Fuzz(func(t *testing.T, raw string, which uint8) {
		e := encoding{name: names[int(which)%len(names)], readable: true}
		e.table = singleByte[e.name]
		ascii := func(text string) string {
			return string(slices.DeleteFunc([]byte(text), func(c byte) bool { return c >= 0x80 }))
		}
		text := e.decode(raw)
		if back, whole := e.encode(text); back != raw || !whole || ascii(text) != ascii(raw) {
			t.Errorf("%s: %q is read as %q, and sent as %q", e.name, raw, text, back)
		}
	})
}
