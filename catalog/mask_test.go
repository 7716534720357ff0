package catalog

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

const maskTypesSQL = `
	CREATE TYPE mood AS ENUM ('sad', 'glad');
	CREATE DOMAIN short AS varchar(3); CREATE DOMAIN shorter AS short; CREATE DOMAIN day AS date; CREATE DOMAIN document AS jsonb;`

var misfits = []struct {
	columnType string
	mask       Mask
	want       string
}{
	{"text", Mask{MaskPseudonym, ""}, ""},
	{"varchar(16)", Mask{MaskPseudonym, ""}, ""},
	{"varchar(15)", Mask{MaskPseudonym, ""}, "it needs room for 16 characters"},
	{"shorter", Mask{MaskPseudonym, ""}, "it needs room for 16 characters"},
	{"uuid", Mask{MaskPseudonym, ""}, "it needs a text column"},
	{"text[]", Mask{MaskPseudonym, ""}, "it needs a text column"},
	{"char(2)", Mask{MaskLast, "4"}, ""},
	{"bigint", Mask{MaskLast, "4"}, "it needs a text column"},
	{"day", Mask{MaskTruncate, "year"}, ""},
	{"timestamp(0)", Mask{MaskTruncate, "month"}, ""},
	{"timestamptz", Mask{MaskTruncate, "month"}, ""},
	{"time", Mask{MaskTruncate, "year"}, "it needs a date or a timestamp"},
	{"text", Mask{MaskTruncate, "year"}, "it needs a date or a timestamp"},
	{"text", Mask{"shuffle", ""}, "there is no such mask"},

	{"text", Mask{MaskValue, ""}, ""},
	{"shorter", Mask{MaskValue, "äöü"}, ""},
	{"shorter", Mask{MaskValue, "none"}, "give a shorter text"},
	{"char", Mask{MaskValue, "no"}, "give a shorter text"},
	{"mood", Mask{MaskValue, "glad"}, ""},
	{"mood", Mask{MaskValue, "Glad"}, "give one of glad, sad"},
	{"bool", Mask{MaskValue, "No"}, ""},
	{"bool", Mask{MaskValue, "unknown"}, "give true or false"},
	{"smallint", Mask{MaskValue, "-32768"}, ""},
	{"smallint", Mask{MaskValue, "32768"}, "give a whole number within its range"},
	{"int", Mask{MaskValue, "1.5"}, "give a whole number within its range"},
	{"numeric(4, 2)", Mask{MaskValue, "-99.99"}, ""},
	{"numeric(4, 2)", Mask{MaskValue, "99.999"}, "give a number within its range"},
	{"numeric(2)", Mask{MaskValue, "100"}, "give a number within its range"},
	{"numeric", Mask{MaskValue, "1,5"}, "give a number within its range"},
	{"float8", Mask{MaskValue, ".5"}, ""},
	{"day", Mask{MaskValue, "1900-01-01"}, ""},
	{"timestamptz", Mask{MaskValue, "1900-01-01 12:00:00+02"}, ""},
	{"date", Mask{MaskValue, "01/02/1900"}, "give a date such as 1900-01-01"},
	{"date", Mask{MaskValue, "1900-02-30"}, "give a date such as 1900-01-01"},
	{"timestamp", Mask{MaskValue, "now"}, "give a date such as 1900-01-01"},
	{"document", Mask{MaskValue, `{"a": []}`}, ""},
	{"json", Mask{MaskValue, "unknown"}, "give JSON"},
	{"uuid", Mask{MaskValue, "ffffffff-ffff-ffff-ffff-ffffffffffff"}, ""},
	{"uuid", Mask{MaskValue, "0"}, "give a value of that type"},
	{"inet", Mask{MaskValue, "0.0.0.0"}, ""},
	{"inet", Mask{MaskValue, "nowhere"}, "give a value of that type"},
	{"int[]", Mask{MaskValue, "{1,2}"}, ""},
	{"int[]", Mask{MaskValue, "{a}"}, "give a value of that type"},
	{"interval", Mask{MaskValue, "1 week"}, ""},
}

func TestMisfit(t *testing.T) {
	columns := make([]string, len(misfits))
	for i, c := range misfits {
		columns[i] = fmt.Sprint("c", i, " ", c.columnType)
	}
	db := schematest.New(t, maskTypesSQL+"CREATE TABLE every ("+strings.Join(columns, ", ")+")")
	snapshot, err := Load(t.Context(), db.Login(), &Classification{})
	schematest.Must(t, err)
	live := snapshot.Schema()
	for i, c := range misfits {
		column := &live.RelationNamed("public", "every").Columns[i]
		if got := c.mask.Misfit(live, column); got != c.want {
			t.Errorf("%v for %s: got %q, want %q", c.mask, c.columnType, got, c.want)
		}
		// A value that fits is one that PostgreSQL would store.
		if c.mask.Kind == MaskValue && c.want == "" {
			schematest.Exec(t, db.Admin, fmt.Sprintf("INSERT INTO every (%s) VALUES ('%s')", column.Name, c.mask.Value))
		}
	}
}

func TestLoadReportsMasksThatDoNotFit(t *testing.T) {
	db := schematest.New(t, maskTypesSQL+"CREATE TABLE people (age int, name short, notes text, profile document)")
	paths := []JSONPath{{[]string{"health"}, PHI}}
	_, err := Load(t.Context(), db.Login(), &Classification{Tables: []Table{{Name: public("people"), Columns: []Column{
		{Name: "age", Class: PII, Mask: &Mask{MaskLast, "1"}, Line: 3},
		{Name: "name", Class: PII, Mask: &Mask{MaskValue, "nobody"}, Line: 4},
		{Name: "notes", Class: PII, Paths: paths, Line: 5},
		{Name: "profile", Class: PII, Paths: paths, Line: 6},
		{Name: "later", Class: PII, Mask: &Mask{Kind: MaskPseudonym}, Optional: true, Line: 7},
	}}}})
	want := []string{
		"line 3: the mask `last` does not fit people.age (integer): it needs a text column",
		"line 4: the mask `value` does not fit people.name (public.short): give a shorter text",
		"line 5: people.notes (text) has `paths`, which fit only json and jsonb",
	}
	if diff := cmp.Diff(want, strings.Split(fmt.Sprint(err), "\n")); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
