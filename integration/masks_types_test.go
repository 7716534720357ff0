package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// maskedType is a column type with two stored values, as text.
type maskedType struct {
	name, first, second string
	blank               string      // where NULL is not allowed
	masks               [][2]string // each as configured, and what it makes of the first value
}

const (
	anyPseudonym = "a pseudonym"
	hiddenPaths  = "paths: {lang: public, health: sensitive, bills.iban: sensitive}"
	wholeProfile = `{"lang": "de", "bills": [{"iban": "DE1", "plan": "pro"}], "health": {"pulse": 61}}`
	shownProfile = `{"lang": "de", "bills": [{"plan": "pro"}]}`
)

var maskedTypes = []maskedType{
	{"text", `O'Neil \ größe`, "", "***", [][2]string{
		{"mask: pseudonym", anyPseudonym}, {"mask: {last: 4}", "**********röße"}, {`mask: {value: 'it''s \n'}`, `it's \n`}, {"mask: {value: ''}", ""},
	}},
	{"varchar(20)", "4111111111111111", "1234", "***", [][2]string{{"mask: pseudonym", anyPseudonym}, {"mask: {last: 16}", "****************"}}},
	{"varchar(2)", "DE", "F", "**", [][2]string{{"mask: {last: 1}", "*E"}}},
	{"char(6)", "abcdef", "xy", "***   ", [][2]string{{"mask: {last: 2}", "****ef"}, {"mask: {value: none}", "none  "}}},
	{"char(18)", "abc", "xy", "***               ", [][2]string{{"mask: pseudonym", anyPseudonym}}},
	{"citext", "Ann", "BOB", "***", [][2]string{{"mask: {last: 1}", "**n"}}},
	{"numeric(6, 2)", "1234.50", "-0.01", "0.00", [][2]string{{"mask: {value: 9.999}", "10.00"}}},
	{"numeric", "1.500", "NaN", "0", nil},
	{"smallint", "7", "-32768", "0", [][2]string{{"mask: {value: -1}", "-1"}}},
	{"int", "7", "8", "0", nil},
	{"bigint", "9000000000000000000", "8", "0", nil},
	{"real", "1.5", "Infinity", "0", [][2]string{{"mask: {value: 0.1}", "0.1"}}},
	{"double precision", "0.1", "-1e300", "0", nil},
	{"bool", "t", "t", "f", [][2]string{{"mask: {value: no}", "f"}}},
	{"date", "1984-03-09", "infinity", "1970-01-01", [][2]string{{"mask: {truncate: year}", "1984-01-01"}, {"mask: {value: 1900-01-01}", "1900-01-01"}}},
	{"timestamp(3)", "1984-03-09 10:11:12.123", "0044-03-15 12:00:00 BC", "1970-01-01 00:00:00", [][2]string{{"mask: {truncate: month}", "1984-03-01 00:00:00"}}},
	{"timestamptz", "1984-01-01 02:00:00+09", "2001-02-03 04:05:06+00", "1970-01-01 09:00:00+09", [][2]string{{"mask: {truncate: year}", "1983-01-01 09:00:00+09"}}},
	{"time", "10:11:12", "23:00", "00:00:00", nil},
	{"interval", "1 day", "2 years", "00:00:00", nil},
	{"uuid", "aaaaaaaa-0000-4000-8000-000000000001", "bbbbbbbb-0000-4000-8000-000000000002", "00000000-0000-0000-0000-000000000000", nil},
	{"bytea", `\x00ff`, `\x27`, `\x`, nil},
	{"inet", "192.0.2.1", "2001:db8::/32", "0.0.0.0", [][2]string{{"mask: {value: 127.0.0.1}", "127.0.0.1"}}},
	{"json", wholeProfile, `{"b":1,  "health":2, "b":3}`, "{}", [][2]string{{hiddenPaths, shownProfile}, {`mask: {value: '[ ]'}`, "[ ]"}}},
	{"jsonb", wholeProfile, `[{"health": 1}, 2]`, "{}", [][2]string{{hiddenPaths, shownProfile}, {`mask: {value: 'null'}`, "null"}}},
	{"int[]", "{1,NULL}", "{{1},{2}}", "{}", [][2]string{{"mask: {value: '{0}'}", "{0}"}}},
	{"varchar(5)[]", `{a,"b c"}`, "{d}", "{}", nil},
	{"mood", "glad", "angry", "sad", [][2]string{{"mask: {value: angry}", "angry"}}},
	{"label", "first", "second", "***", [][2]string{{"mask: pseudonym", anyPseudonym}, {"mask: {last: 2}", "***st"}}},
	{"amount", "12.5", "3", "0.0", nil},
}

const maskedTypesSQL = `
	CREATE EXTENSION citext;
	CREATE TYPE mood AS ENUM ('glad', 'angry'); ALTER TYPE mood ADD VALUE 'sad' BEFORE 'glad';
	CREATE DOMAIN label AS varchar(30) CHECK (VALUE <> '');
	CREATE DOMAIN amount AS numeric(5, 1) CHECK (VALUE >= 0);`

// maskedColumn is a column of the table `things`.
type maskedColumn struct {
	*maskedType
	column   string
	nullable bool
	keys     string // in the configuration, besides the class
	shown    string // for the first value, where the column is forbidden
}

func (c maskedColumn) String() string {
	return fmt.Sprintf("%s (%s, nullable %t, %s)", c.column, c.name, c.nullable, c.keys)
}

func (c maskedColumn) hasPaths() bool { return c.keys == hiddenPaths }

// maskedColumns has each type with each of its masks and with none, nullable and not.
func maskedColumns() (columns []maskedColumn) {
	for i := range maskedTypes {
		kind := &maskedTypes[i]
		for _, nullable := range []bool{false, true} {
			blank := [2]string{"", kind.blank}
			if nullable {
				blank[1] = "∅"
			}
			for _, mask := range append([][2]string{blank}, kind.masks...) {
				columns = append(columns, maskedColumn{kind, fmt.Sprint("c", len(columns)), nullable, mask[0], mask[1]})
			}
		}
	}
	return columns
}

// serveThings fills the rows 1 and 2 with each type's values, and row 3 with NULL where it can. Analytics and marketing
// may not use these columns, and research may with consent. Only the subject of row 2 gives it, to both.
func serveThings(t *testing.T, columns []maskedColumn) *proxy {
	t.Helper()
	ddl, policy := "CREATE TABLE things (id int PRIMARY KEY, note text", "tables:\n  things:\n    subject: id\n    columns:\n"
	rows := []string{"1, ''", "2, ''", "3, ''"}
	for _, c := range columns {
		ddl += ", " + c.column + " " + c.name
		third := "NULL"
		if !c.nullable {
			ddl, third = ddl+" NOT NULL DEFAULT "+rowsLiteral(c.second), rowsLiteral(c.first)
		}
		for i, value := range []string{rowsLiteral(c.first), rowsLiteral(c.second), third} {
			rows[i] += ", " + value
		}
		class := "sensitive"
		if c.hasPaths() {
			class = "pii"
		}
		policy += "      " + c.column + ": {class: " + class + prefixed(", ", c.keys) + "}\n"
	}
	db := newDatabase(t, maskedTypesSQL)
	db.exec(t, ddl+"); INSERT INTO things VALUES ("+strings.Join(rows, "), (")+")")
	p := db.serve(t, policy+masking(maskCells))
	rowsStoreConsents(t, db, []rowsConsent{{"2", "marketing", "all_data", "valid"}, {"2", "research", "all_data", "valid"}})
	return p
}

func TestMasksOfEveryType(t *testing.T) {
	t.Parallel()
	columns := maskedColumns()
	p := serveThings(t, columns)
	connect := func(purpose string) *client {
		return p.connect(t, login{purpose: purpose, params: map[string]string{"TimeZone": "Asia/Tokyo"}})
	}
	forbidden, withoutConsent := connect("analytics"), connect("research")
	for i, c := range columns {
		t.Run(c.String(), func(t *testing.T) {
			forbidden.t, withoutConsent.t = t, t
			query := "SELECT " + c.column + " FROM things WHERE id = "
			got := forbidden.value(query + "1")
			if c.shown == anyPseudonym && len(strings.TrimSpace(got)) == 16 && got != c.first {
				got = anyPseudonym
			}
			if c.hasPaths() { // json keeps no layout once keys are taken out
				got = forbidden.value("SELECT $1::jsonb", got)
			}
			if got != c.shown {
				t.Errorf("forbidden, it reads as %q, want %q", got, c.shown)
			}

			isValue, blank := strings.Contains(c.keys, "value:"), c.shown
			if !isValue {
				blank = columns[slices.IndexFunc(columns[:i+1], func(o maskedColumn) bool { return o.maskedType == c.maskedType && o.nullable == c.nullable })].shown
			}
			if !c.hasPaths() {
				withoutConsent.wantRows(query+"1", blank)
			}
			if c.nullable && !isValue {
				forbidden.wantRows(query+"3", "∅")
			}
		})
	}

	descriptions := func(e *endpoint, purpose string) []string {
		s := &rowsSession{conn: e.connect(t, login{purpose: purpose}).conn}
		heard := s.play(&rowsCase{steps: []string{"SELECT * FROM things"}}, extended)
		if s.err != nil || heard.Failure.Code != "" {
			t.Fatal(s.err, heard.Failure)
		}
		return heard.Answers[0].Columns
	}
	for _, purpose := range []string{"analytics", "marketing", "research"} {
		if diff := cmp.Diff(descriptions(&p.db.endpoint, ""), descriptions(&p.endpoint, purpose)); diff != "" {
			t.Errorf("under %s (-direct +proxy):\n%s", purpose, diff)
		}
	}
}

// A domain's check may refuse the blank, and its NOT NULL counts as the column's.
func TestMasksOfStrictDomains(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, `CREATE DOMAIN address AS varchar(80) NOT NULL CHECK (VALUE LIKE '%@%');
		CREATE TABLE people (id int, email address, backup address); INSERT INTO people VALUES (1, 'ann@SECRET', 'a@SECRET')`)
	p := db.serve(t, "tables: {people: {subject: id, columns: {email: sensitive, backup: {class: sensitive, mask: {last: 1}}}}}"+masking(maskCells))
	p.connect(t, login{purpose: "analytics"}).wantRows("SELECT * FROM people", "1|***|*******T")
	p.connect(t, login{purpose: "research"}).wantRows("SELECT * FROM people", "1|***|***")
}
