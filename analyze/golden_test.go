package analyze_test

import (
	"testing"

	"github.com/consentproxy/consentproxy/internal/sql/golden"
)

func TestBind(t *testing.T) {
	session, _ := golden.Load(t)
	analyzer := golden.NewAnalyzer()
	golden.Run(t, "testdata/bind/*.txt", func(c golden.Case) string {
		return analyzer.Analyze(session, c.Source).Internal.Bound().String()
	})
}

func TestEffects(t *testing.T) {
	session, _ := golden.Load(t)
	analyzer := golden.NewAnalyzer()
	golden.Run(t, "testdata/effects/*.txt", func(c golden.Case) string {
		return golden.Effects(analyzer.Analyze(session, c.Source))
	})
}
