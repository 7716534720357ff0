package proxy

import (
	"slices"
	"testing"

	"github.com/consentproxy/consentproxy/analyze"
)

func TestReadAssignments(t *testing.T) {
	subject := func(text string, isLocal bool) assignment {
		return assignment{subjectOfClaim, expectedValue{text, true}, isLocal}
	}
	unknown := []assignment{{setting: subjectOfClaim}}
	for sql, want := range map[string][]assignment{
		"SET LOCAL consent.subject = 'O''Neil'; -- her":                        {subject("O'Neil", true)},
		`set session "Consent.Subject" to Ann`:                                 {subject("ann", false)},
		"SET consent.subject = 42":                                             {subject("42", false)},
		"SELECT pg_catalog.set_config('consent.subject', 'a'::text, true)":     {subject("a", true)},
		"SELECT set_config('consent.subject', '', false) AS s":                 {subject("", false)},
		"SET consent.subject = 042":                                            unknown,
		"SET consent.subject TO DEFAULT":                                       unknown,
		`SET consent.subject = E'a\n'`:                                         unknown,
		"SET consent.subject = $$a$$":                                          unknown,
		"SET consent.subject = 'a'\n'b'":                                       unknown,
		"SELECT set_config('consent.subject', $1, false)":                      unknown,
		"SET consent.subject = 'a', 'b'":                                       nil,
		"SET consent.subject FROM CURRENT":                                     nil,
		"SET search_path = 'a'":                                                nil,
		"SELECT set_config('consent.subject', 'a' || 'b', true)":               nil,
		"SELECT set_config('consent.subject', 'ab'::char, true)":               nil,
		"SELECT set_config('consent.subject', 'a', true) WHERE false":          nil,
		"SELECT set_config('consent.subject', 'a', true), set_config('x', '')": nil,
		"SELECT set_config('consent.subject', 'a', true), set_config('consent.purpose', 'p', true)": {
			subject("a", true), {purposeOfClaim, expectedValue{"p", true}, true},
		},
	} {
		got := readAssignments(&source{Source: analyze.Source{SQL: sql}}, nil)
		for i := range got {
			if !got[i].value.isKnown {
				got[i].value.text = ""
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", sql, got, want)
		}
	}
}
