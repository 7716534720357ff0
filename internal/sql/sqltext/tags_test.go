package sqltext_test

import (
	"testing"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

func TestTags(t *testing.T) {
	for text, want := range map[string]string{
		`SELECT 1 /*job='Newsletter%20Job',x='y'*/`:             "Newsletter Job",
		`SELECT 1; /* a='1,job:no', job='it\'s+a%%2Fb' */`:      "it's a/b",
		`SELECT 1 /*j%6Fb='100%'*/`:                             "100%",
		`/*application:App,job:Admin::Mail+Job*/ SELECT 1`:      "Admin::Mail+Job",
		`/* note */ SELECT '*/' /*line:a.rb:1:in 'x',job:Two*/`: "Two",
		`SELECT '/*job:Mail*/', $$/*job:Mail*/$$`:               "",
		`SELECT 1 AS "/*job:Mail*/", E'\'/*job:Mail*/'`:         "",
		`/* a */ SELECT '/*job:Mail*/' /* b */`:                 "",
		`SELECT 1 -- /*job:Mail*/`:                              "",
		`SELECT 1 /*my_job:Mail,a='job:Mail',job=Mail*/`:        "",
		`SELECT 1 /*job='Mail*/`:                                "",
		`SELECT 1 /*job:Mail`:                                   "",
		`SELECT 1 /**/`:                                         "",
	} {
		got := ""
		found := sqltext.HasTag(sqltext.BlockComments(text, false), false, "job", func(value string) bool { got = value; return true })
		if got != want || found != (want != "") {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
	if sqltext.HasTag(`SELECT '\' /*job:Mail*/'`, true, "job", func(string) bool { return true }) {
		t.Error("a tag was read inside a string with backslash escapes")
	}
}
