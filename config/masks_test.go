package config_test

import (
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

func masksFile(t *testing.T) string {
	t.Helper()
	data, err := os.ReadFile("testdata/masks.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// columnFile has the keys of the column t.c on line 6.
func columnFile(keys string) string {
	return tables + "  t:\n    columns:\n      c:\n        {class: pii, " + keys + "}"
}

func TestEveryMaskKey(t *testing.T) {
	want := []catalog.Column{
		{Name: "password_hash", Class: catalog.Confidential, Line: 22},
		{Name: "email", Class: catalog.PII, Mask: &catalog.Mask{Kind: catalog.MaskPseudonym}, Line: 23},
		{Name: "card", Class: catalog.PCI, Mask: &catalog.Mask{Kind: catalog.MaskLast, Value: "4"}, Line: 24},
		{Name: "born", Class: catalog.PII, Mask: &catalog.Mask{Kind: catalog.MaskTruncate, Value: "year"}, Line: 25},
		{Name: "religion", Class: catalog.Sensitive, Mask: &catalog.Mask{Kind: catalog.MaskValue, Value: "unknown"}, Line: 26},
		{Name: "profile", Class: catalog.PII, Line: 27, Paths: []catalog.JSONPath{
			{Keys: []string{"billing", "iban"}, Class: catalog.Financial}, {Keys: []string{"health"}, Class: catalog.PHI}, {Keys: []string{"lang"}, Class: catalog.Public},
		}},
	}
	if diff := cmp.Diff(want, mustLoad(t, masksFile(t)).Classification.Tables[0].Columns); diff != "" {
		t.Error(diff)
	}
}

func TestRulesOverrideTheModes(t *testing.T) {
	policy := mustLoad(t, masksFile(t)).Policy
	mailer, shop := policy.Rules[0], policy.Rules[1]
	if policy.Forbidden != enforce.MaskForbidden || policy.WithoutConsent != enforce.MaskCells ||
		mailer.Forbidden != enforce.DenyForbidden || mailer.WithoutConsent != enforce.HideRows || shop.Forbidden != "" || shop.WithoutConsent != "" {
		t.Errorf("got %+v", policy)
	}
}

func TestMasksAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]catalog.Mask{
		"Pseudonym":           {Kind: catalog.MaskPseudonym},
		"{Last: '04'}":        {Kind: catalog.MaskLast, Value: "4"},
		"{truncate: MONTH}":   {Kind: catalog.MaskTruncate, Value: "month"},
		"{value: ''}":         {Kind: catalog.MaskValue},
		"{value: 'null'}":     {Kind: catalog.MaskValue, Value: "null"},
		"{value: No}":         {Kind: catalog.MaskValue, Value: "No"},
		"{value: 007}":        {Kind: catalog.MaskValue, Value: "007"},
		"{value: 1.50}":       {Kind: catalog.MaskValue, Value: "1.50"},
		"{value: 1900-01-01}": {Kind: catalog.MaskValue, Value: "1900-01-01"},
		"{value: '{}'}":       {Kind: catalog.MaskValue, Value: "{}"},
	} {
		if got := mustLoad(t, columnFile("mask: "+text)).Classification.Tables[0].Columns[0].Mask; got == nil || *got != want {
			t.Errorf("%s: got %+v, want %+v", text, got, want)
		}
	}
}

func TestPathKeys(t *testing.T) {
	for text, want := range map[string][]string{
		"a":              {"a"},
		"homeTown.Zip":   {"homeTown", "Zip"}, // JSON keys keep their case
		"first name":     {"first name"},
		"2024.größe":     {"2024", "größe"},
		`'"a.b".c'`:      {"a.b", "c"},
		`'"say ""hi"""'`: {`say "hi"`},
		`'a."$ref"'`:     {"a", "$ref"},
	} {
		got := mustLoad(t, columnFile("paths: {"+text+": phi}")).Classification.Tables[0].Columns[0].Paths
		if diff := cmp.Diff([]catalog.JSONPath{{Keys: want, Class: catalog.PHI}}, got); diff != "" {
			t.Errorf("%s: %s", text, diff)
		}
	}
}

func TestMaskFaults(t *testing.T) {
	const at = "6: tables.t.columns.c."
	for text, want := range map[string]string{
		minimal + "forbidden: hide":                              `3: forbidden: unknown value "hide"; use one of deny, mask`,
		minimal + "without_consent: masc":                        `3: without_consent: unknown value "masc" (did you mean "mask"?)`,
		minimal + "without_consent:":                             `3: without_consent: the value is missing`,
		minimal + "clients:\n- {user: a, forbidden: true}":       `4: clients.forbidden: unknown value "true"`,
		minimal + "clients:\n- {user: a, without_consent: deny}": `4: clients.without_consent: unknown value "deny"; use one of hide_if_touched, hide, mask`,

		columnFile("mask: pseudonim"):             at + `mask: unknown mask "pseudonim" (did you mean "pseudonym"?)`,
		columnFile("mask: {first: 4}"):            at + `mask: unknown mask "first"`,
		columnFile("mask: last"):                  at + `mask: the mask "last" needs an argument`,
		columnFile("mask: "):                      at + "mask: the value is missing",
		columnFile("mask: {}"):                    at + "mask: give one mask",
		columnFile("mask: {last: 4, value: x}"):   at + "mask: give one mask",
		columnFile("mask: [pseudonym]"):           at + "mask: expected a single value",
		columnFile("mask: {pseudonym: true}"):     at + "mask.pseudonym: it takes no argument",
		columnFile("mask: {last: 0}"):             at + "mask.last: expected the number of characters",
		columnFile("mask: {last: four}"):          at + "mask.last: expected the number of characters",
		columnFile("mask: {truncate: day}"):       at + `mask.truncate: unknown value "day"; use one of year, month`,
		columnFile("mask: {value: null}"):         at + "mask.value: the value is missing",
		columnFile("mask: {value: {}}"):           at + "mask.value: expected a single value",
		columnFile("paths: {a: fi}"):              at + `paths.a: unknown class "fi"`,
		columnFile("paths: {a: }"):                at + "paths.a: the value is missing",
		columnFile("paths: {a: {b: phi}}"):        at + "paths.a: expected a single value",
		columnFile("paths: [a]"):                  at + "paths: expected keys with values",
		columnFile("paths: {a..b: phi}"):          at + `paths: "a..b" is no path`,
		columnFile("paths: {a.: phi}"):            at + `paths: "a." is no path`,
		columnFile("paths: {$.a: phi}"):           at + `paths: "$.a" is no path`,
		columnFile("paths: {'a[0].b': phi}"):      at + `paths: "a[0].b" is no path`,
		columnFile("paths: {a.*: phi}"):           at + `paths: "a.*" is no path`,
		columnFile(`paths: {a: phi, '"a"': pci}`): at + `paths: "\"a\"" is already on line 6`,
	} {
		if got := problems(t, text); len(got) != 1 || !strings.HasPrefix(got[0], want) {
			t.Errorf("%s\n got %q\nwant %q", text, got, want)
		}
	}
}

func TestVersionFollowsMasks(t *testing.T) {
	file := masksFile(t)
	version := mustLoad(t, file).Version
	for _, change := range []struct {
		from, to string
		decides  bool
	}{
		{"lang: public\n          health: phi", "health: PHI\n          lang: public", false},
		{"{last: 4}", "{LAST: 04}", false},
		{"without_consent: mask", "WithoutConsent: Mask", false},
		{"forbidden: mask", "forbidden: deny", true},
		{"forbidden: deny", "forbidden: mask", true},
		{"without_consent: mask", "without_consent: hide", true},
		{"without_consent: hide", "without_consent: hide_if_touched", true},
		{", mask: pseudonym", "", true},
		{"last: 4", "last: 3", true},
		{"year", "month", true},
		{"unknown", "Unknown", true},
		{"health: phi", "health: pci", true},
		{"billing.iban", `'"billing.iban"'`, true},
	} {
		if changed := mustLoad(t, strings.Replace(file, change.from, change.to, 1)).Version != version; changed != change.decides {
			t.Errorf("%s to %s: version changed = %v", change.from, change.to, changed)
		}
	}
}
