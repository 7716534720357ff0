package integration

import (
	"strings"
	"testing"
)

const longListsFixture = `
	CREATE TABLE vault AS SELECT 'SECRET'::text AS secret;
	CREATE TABLE notes (body text);
	CREATE FUNCTION peek() RETURNS text LANGUAGE sql AS 'SELECT secret FROM vault';
	CREATE FUNCTION pick(int) RETURNS text LANGUAGE sql AS $$SELECT ''$$;
	CREATE FUNCTION pick(numeric) RETURNS text LANGUAGE sql AS $$SELECT ''$$;
	CREATE FUNCTION pick(real) RETURNS text LANGUAGE sql AS $$SELECT ''$$;
	CREATE FUNCTION pick(text) RETURNS text LANGUAGE sql AS $$SELECT ''$$;
	CREATE FUNCTION pick(bigint) RETURNS text LANGUAGE sql AS 'SELECT peek()';
	CREATE FUNCTION pick(double precision) RETURNS text LANGUAGE sql AS 'SELECT peek()'`

// In a long text, the items of a list that look alike are analysed only once. These only look alike.
func TestLongListsHideNothing(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, longListsFixture).serve(t, "tables: {vault: {default: sensitive}}")
	padding := " /* " + strings.Repeat("x", 10<<10) + " */"
	c := p.connect(t, login{purpose: "analytics"})
	for _, sql := range []string{
		`SELECT ARRAY[U&"!0073ecret" UESCAPE '#', U&"!0073ecret" UESCAPE '!'] FROM vault, (SELECT '' AS "!0073ecret") d`,
		"SELECT ARRAY[pick(1.5), pick(3000000000)]",
		"SELECT ARRAY[pick(1::float(10)), pick(1::float(40))]",
	} {
		c.wantDenied(sql+padding, "purpose_forbidden")
	}
	c.exec("PREPARE typed (int, bigint) AS SELECT ARRAY[pick($1), pick($2)]" + padding)
	c.wantDenied("EXECUTE typed (1, 1)", "purpose_forbidden")
	const int4, int8 = 23, 20
	both, values := "ARRAY[pick($1), pick($2)]"+padding, textValues([]string{"1", "1"})
	_, err := readOne(c.conn.ExecParams(deadline(t), "SELECT "+both, values, []uint32{int4, int8}, nil, nil))
	wantDenial(t, err, "purpose_forbidden")
	_, err = c.run("SELECT $2::bigint, "+both, "1", "1")
	wantDenial(t, err, "purpose_forbidden")

	c.exec("SET consent.purpose = contractual")
	c.exec("PREPARE two (text, text) AS INSERT INTO notes VALUES ($1), ($2)" + padding + " RETURNING body")
	c.wantDenied("EXECUTE two ('', peek())", "declassifies")
	c.exec("CREATE FUNCTION both_of(text, text) RETURNS text LANGUAGE sql AS 'SELECT ARRAY[$1, $2]::text" + padding + "'")
	c.wantDenied("INSERT INTO notes SELECT both_of('', secret) FROM vault", "declassifies")
}
