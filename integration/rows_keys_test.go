package integration

import "testing"

// Under the collation loose, ab and AB are equal, and so are ann and ANN. A server that is built without ICU has no
// such collation, and gets an exact one.
const looseCollation = `DO $$BEGIN
	CREATE COLLATION loose (PROVIDER = icu, LOCALE = 'und-u-ks-level2', DETERMINISTIC = false);
	EXCEPTION WHEN feature_not_supported THEN CREATE COLLATION loose FROM "C"; END$$;`

const rowsKeysFixture = looseCollation + `
	CREATE DOMAIN short AS varchar(3);
	CREATE TABLE owners (code text COLLATE "C" PRIMARY KEY, email short, zip short, kept interval day);
	INSERT INTO owners VALUES ('ab', 'ann'), ('AB', 'ivy'), ('c', 'ann');
	CREATE TABLE exact_notes (code text COLLATE "POSIX", note text);
	CREATE TABLE loose_notes (code text COLLATE loose, note text);
	INSERT INTO exact_notes VALUES ('ab', 'mine'), ('AB', 'POISON');
	INSERT INTO loose_notes VALUES ('c', 'mine'), ('AB', 'POISON');
	CREATE TABLE staged AS SELECT 'ANN'::text COLLATE loose AS email;

	CREATE TABLE checked (id int PRIMARY KEY, email text, code text);
	INSERT INTO checked VALUES (1, 'ann', '1'), (9, 'ivy', 'POISON');
	ALTER TABLE checked ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
	CREATE POLICY fallible ON checked USING (code::int > 0);
	CREATE TABLE under_checked AS SELECT 9 AS id, 'x' AS note`

const rowsKeysPolicy = `
tables:
  owners: {subject: email, default: pii}
  exact_notes: {subject: {via: code, references: owners.code}, default: pii}
  loose_notes: {subject: {via: code, references: owners.code}, default: pii}
  checked: {subject: email, default: pii, columns: {id: public}}
  under_checked: {subject: {via: id, references: checked.id}, columns: {note: pii}}`

func TestRowsKeysWithCollationsDomainsAndPolicies(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, rowsKeysFixture).serve(t, rowsKeysPolicy)
	p.grant(t, "ann", "marketing")
	for _, subject := range []string{"", "ann"} {
		c := p.connect(t, login{purpose: "marketing", subject: subject})
		c.wantRows("SELECT note FROM exact_notes", "mine")
		c.wantRows("SELECT note FROM loose_notes", "mine")
		for _, sql := range []string{
			"INSERT INTO owners VALUES ('d', 'ANN' COLLATE loose)",
			"INSERT INTO owners SELECT 'd', email FROM staged",
			"INSERT INTO exact_notes VALUES ('AB' COLLATE loose, 'x')",
			"UPDATE exact_notes SET code = 'AB' COLLATE loose",
		} {
			c.wantDenied(sql, "consent_missing")
		}
		const tooLong = "22001"
		c.wantError("INSERT INTO owners (code, email, zip) SELECT 'd', 'ann', '12345'", tooLong)
		c.wantError("INSERT INTO owners VALUES ('d', 'annabel')", tooLong)
		c.wantRows("WITH added AS (INSERT INTO owners (code, email, kept) SELECT 'd"+subject+"', 'ann', '30' RETURNING kept) TABLE added", "30 days")
		c.wantDenied("SELECT note FROM under_checked", "unfilterable")
	}
}
