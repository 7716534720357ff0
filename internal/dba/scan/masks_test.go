package scan

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/catalog"
)

func TestMasksAreProposedOnlyWhereTheyFitAndShowLittle(t *testing.T) {
	text, proposed := propose(t, `CREATE TABLE customers (id int PRIMARY KEY, email text, password_hash text, ssn text UNIQUE, tax_id varchar(11) UNIQUE,
			date_of_birth date, birthdate timestamptz, dob text, birth_place text, birthdays date[],
			card_number varchar(19), cc_number bigint, card_no char(4), cvv text, card_expiry text, card_holder text);
		CREATE TABLE claims (ssn text REFERENCES customers (ssn), tax_id varchar(11) REFERENCES customers (tax_id));
		CREATE TABLE sampled (a text, card_number text);
		INSERT INTO sampled SELECT '4111111111111111', md5(i::text) FROM generate_series(1, 5) i`, Options{Rows: 100})
	got := map[string]string{}
	for _, table := range proposed.Tables {
		for _, column := range table.Columns {
			if column.Mask != nil {
				got[table.Name.Name+"."+column.Name] = strings.TrimSpace(string(column.Mask.Kind) + " " + column.Mask.Value)
			}
		}
	}
	want := map[string]string{
		"customers.date_of_birth": "truncate year", "customers.birthdate": "truncate year", "customers.card_number": "last 4", "sampled.a": "last 4",
		"customers.ssn": "pseudonym", "claims.ssn": "pseudonym",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, text)
	}
	if warnings := strings.Count(text, "purposes that may not use it still see"); warnings != len(want) {
		t.Errorf("%d of %d masks say what they show:\n%s", warnings, len(want), text)
	}
}

func TestBlankIsEmptyWhereTheApplicationStoresNoNull(t *testing.T) {
	text, proposed := propose(t, `CREATE TABLE users (email text NOT NULL, phone text, salt varchar(32), theme text, birth_year int);
		INSERT INTO users VALUES ('ann@example.com', '', 'x', '', NULL);
		CREATE TABLE customers (email text, phone text); INSERT INTO customers VALUES ('', NULL);
		CREATE TABLE members (email text); INSERT INTO members VALUES ('ann@example.com')`, Options{Rows: 100})
	got := map[string]catalog.Mask{}
	for _, table := range proposed.Tables {
		for _, column := range table.Columns {
			if column.Mask != nil {
				got[table.Name.Name+"."+column.Name] = *column.Mask
			}
		}
	}
	want := map[string]catalog.Mask{"users.phone": {Kind: catalog.MaskValue}, "users.salt": {Kind: catalog.MaskValue}}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, text)
	}
}

func TestPathsAreProposedForKeysOfSeveralClasses(t *testing.T) {
	const iban = "GB82WEST12345698765432"
	documents := []struct{ column, value, want string }{
		{"a jsonb", `'{"email": "x", "lang": "en", "billing": {"iban": "x"}, "visits": [{"diagnosis": "x"}]}'`, "pii billing.iban:financial visits.diagnosis:phi"},
		{"b json", `'[{"phone": "x", "z": "` + iban + `"}]'`, "pii z:financial"},
		{"c jsonb", `'{"email": "x", "medical": {"allergies": "x", "phone": "x"}}'`, "pii medical:phi"},
		{"address jsonb", `'{"iban": "x"}'`, "pii iban:financial"},
		{"one_class jsonb", `'{"iban": "x"}'`, "financial"},
		{"secret jsonb", `'{"email": "x", "iban": "x"}'`, "confidential"},
		{"e text", `'{"email": "x", "iban": "x"}'`, "financial"},
		// Keys that are values are not printed, so the column keeps the stricter class.
		{"f jsonb", `'{"email": "x", "zorro' || chr(96 + i) || '": {"iban": "x"}}'`, "financial"},
		{"g jsonb", `'{"email": "x", "zorro@example.com": {"iban": "x"}}'`, "financial"},
		// So it does where a document is longer than what is read, or a longer text holds the data.
		{"h json", `'{"email": "x", "iban": "x", "z": "' || repeat('x', 5000) || '"}'`, "financial"},
		{"j jsonb", `'{"email": "x", "diagnosis": "x", "z": "pay to ` + iban + ` now"}'`, "phi"},
	}
	var columns, values []string
	for _, d := range documents {
		columns, values = append(columns, d.column), append(values, "("+d.value+")::"+strings.Fields(d.column)[1])
	}
	text, proposed := propose(t, "CREATE TABLE customers ("+strings.Join(columns, ", ")+"); INSERT INTO customers SELECT "+
		strings.Join(values, ", ")+" FROM generate_series(1, 6) i", Options{Rows: 100})
	got := map[string]catalog.Column{}
	for _, column := range proposed.Tables[0].Columns {
		got[column.Name] = column
	}
	for _, d := range documents {
		column := got[strings.Fields(d.column)[0]]
		spelt := string(column.Class)
		for _, path := range column.Paths {
			spelt += " " + strings.Join(path.Keys, ".") + ":" + string(path.Class)
		}
		if spelt != d.want {
			t.Errorf("%s: got %q, want %q", d.column, spelt, d.want)
		}
	}
	if strings.Contains(text, "zorro") || strings.Contains(text, iban) {
		t.Errorf("a value is printed:\n%s", text)
	}
}
