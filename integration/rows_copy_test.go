package integration

import (
	"strings"
	"testing"
)

// The filter turns COPY of a table into COPY of a query, which would accept any list of columns.
func TestFilteredCopyTakesTheColumnsThatPostgreSQLDoes(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, `CREATE TABLE contacts (who text, loud text GENERATED ALWAYS AS (upper(name)) STORED, name text);
		INSERT INTO contacts (who, name) VALUES ('ann', 'Ann'), ('bob', 'Bob')`)
	p := db.serve(t, "tables: {contacts: {subject: who, default: pii}}")
	p.grant(t, "ann", "marketing")
	direct := db.connect(t, login{})

	eachProtocol(t, func(t *testing.T, proto protocol) {
		for _, subject := range []string{"", "ann"} {
			c := p.connect(t, login{protocol: proto, purpose: "marketing", subject: subject})
			for columns, sqlState := range map[string]string{"name, name": "42701", `who, name, "name"`: "42701", "loud": "42P10", "name, loud": "42P10"} {
				sql := "COPY contacts (" + columns + ") TO STDOUT"
				if got, want := c.wantError(sql, sqlState), direct.wantError(sql, sqlState); errorText(got) != errorText(want) {
					t.Errorf("%s: got %s, PostgreSQL says %s", sql, errorText(got), errorText(want))
				}
			}
		}
	})

	wantCopy := func(c *client, want string) {
		t.Helper()
		var got strings.Builder
		_, err := c.conn.CopyTo(deadline(t), &got, "COPY contacts TO STDOUT (FORMAT csv, HEADER)")
		if check(t, err); got.String() != want {
			t.Errorf("got %q, want %q", got.String(), want)
		}
	}
	wantCopy(direct, "who,name\nann,Ann\nbob,Bob\n")
	wantCopy(p.connect(t, login{purpose: "marketing"}), "who,name\nann,Ann\n")
}
