package integration

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

const suppressionPolicy = `
clients:
  - {user: "*", application_name: hide, purpose: marketing, without_consent: hide}
  - {user: "*", application_name: mask, purpose: marketing, without_consent: mask}
  - {user: "*", application_name: forbidden, purpose: marketing, forbidden: mask}
  - {user: "*", purpose: marketing}
tables:
  customers: {subject: email, columns: {email: pii, age: pii}}
  orders: {subject: {via: customer_id, references: customers.id}, columns: {total: pii}}
  items: {subject: {via: order_id, references: orders.id}, columns: {size: pii}}
  queue: {subject: email, columns: {email: pii}}
  unsubscribed:
    subject: email
    columns: {email: pii, reason: pii, at: pii}
`

// mayExclude matches a generated statement that could exclude people by the rows of others.
var mayExclude = regexp.MustCompile(`NOT EXISTS|NOT IN|EXCEPT| ALL ?\(|(LEFT|RIGHT|FULL) JOIN|\bEXISTS|count\(| IN \(SELECT`)

// isDeniedAntiJoin reports whether a generated statement was denied for that.
func isDeniedAntiJoin(c *rowsCase, heard rowsTranscript) bool {
	return strings.Contains(heard.Failure.Message, "it excludes people by rows of") && mayExclude.MatchString(c.steps[0])
}

func suppressionCases(t *testing.T, name string) (statements []string) {
	t.Helper()
	for _, c := range rowsReadCases(t, "testdata/suppression/"+name+".txt") {
		statements = append(statements, strings.ReplaceAll(c.steps[0], "$people", "customers c WHERE c.age > 0"))
	}
	return statements
}

// undone returns a statement's rows, sorted, or its error, and takes back what it has written.
func undone(c *client, sql string) ([]string, error) {
	c.t.Helper()
	c.exec("BEGIN")
	defer c.exec("ROLLBACK")
	results, err := c.run(sql)
	if err != nil {
		return nil, err
	}
	return slices.Sorted(slices.Values(results[len(results)-1].Rows)), nil
}

func wantAsOn(t *testing.T, oracle, c *client, sql string) {
	t.Helper()
	want, err := undone(oracle, sql)
	check(t, err)
	if got, err := undone(c, sql); err != nil || !slices.Equal(got, want) {
		t.Errorf("%s\ngot %q, want %q; %s", sql, got, want, describe(err))
	}
}

func wantUnfilterable(t *testing.T, c *client, sql string, parts ...string) {
	t.Helper()
	rows, err := undone(c, sql)
	if reason, _ := denialOf(err); reason != "unfilterable" {
		t.Errorf("%s\ngot %q; %s", sql, rows, describe(err))
		return
	}
	wantContains(t, errorText(serverError(err)), parts...)
}

func TestHidingRowsAddsNoPerson(t *testing.T) {
	db := newDatabase(t, readFile(t, "testdata/suppression/schema.sql"))
	wholeList, pruned := copyDatabase(t, db.name).connect(t, login{}), copyDatabase(t, db.name).connect(t, login{})
	wholeList.exec("DELETE FROM customers WHERE id = 4")
	pruned.exec("DELETE FROM customers WHERE id = 4; DELETE FROM unsubscribed WHERE id <> 2")
	p := db.serve(t, suppressionPolicy)
	for _, subject := range []string{"Ann@example.com", "bob@example.com", "cy@example.com"} {
		p.grant(t, subject, "marketing")
	}
	excludes, tests := suppressionCases(t, "excludes"), suppressionCases(t, "tests")
	for _, sql := range slices.Concat(excludes, tests) {
		right, _ := undone(wholeList, sql)
		if wrong, _ := undone(pruned, sql); slices.Equal(right, wrong) {
			t.Errorf("the hidden row makes no difference to %s", sql)
		}
	}
	inEachMode := func(t *testing.T, test func(t *testing.T, c *client, mode string)) {
		for _, mode := range []string{"hide_if_touched", "hide", "mask"} {
			t.Run(mode, func(t *testing.T) {
				c := p.connect(t, login{params: map[string]string{"application_name": mode}})
				test(t, c, mode)
				for _, sql := range suppressionCases(t, "harmless") {
					if mode != "mask" {
						wantAsOn(t, pruned, c, sql)
					} else if rows, err := undone(c, sql); err != nil || strings.Contains(strings.Join(rows, ""), rowsPoison) {
						t.Errorf("%s\ngot %q; %s", sql, rows, describe(err))
					}
				}
			})
		}
	}

	t.Run("without the key", func(t *testing.T) {
		inEachMode(t, func(t *testing.T, c *client, _ string) {
			for _, sql := range excludes {
				wantUnfilterable(t, c, sql, "tables: {unsubscribed: {suppression: true}}")
			}
		})
		wantUnfilterable(t, p.connect(t, login{}), "DELETE FROM customers c WHERE NOT EXISTS (SELECT FROM customers other WHERE other.city = c.city AND other.id > c.id)")
		// The customers are not filtered here, and their orders are.
		const idle = "SELECT id FROM customers c WHERE NOT EXISTS (SELECT FROM orders o WHERE o.customer_id = c.id AND o.total > 5)"
		wantUnfilterable(t, p.connect(t, login{}), idle, "`without_consent: hide`")
		wantAsOn(t, pruned, p.connect(t, login{params: map[string]string{"application_name": "hide"}}), idle)
	})

	reload := func(t *testing.T, policy string) {
		before := len(p.logged(t, "reloaded"))
		p.reload(t, policy+"    suppression: true\n")
		eventually(t, "the reload", func() bool { return len(p.logged(t, "reloaded")) > before })
	}
	reload(t, suppressionPolicy)
	t.Run("with the key", func(t *testing.T) {
		inEachMode(t, func(t *testing.T, c *client, _ string) {
			for _, sql := range slices.Concat(excludes, tests) {
				wantAsOn(t, wholeList, c, sql)
			}
			for _, sql := range suppressionCases(t, "refused") {
				wantUnfilterable(t, c, sql, "the suppression table unsubscribed")
			}
		})
		c := p.connect(t, login{protocol: extended})
		wantAsOn(t, wholeList, c, "INSERT INTO unsubscribed (id, email) VALUES (9, 'BOB@example.com') RETURNING email")
		c.prepare("mailing", excludes[0])
		for subject, want := range map[string][]string{"Ann@example.com": nil, "bob@example.com": {"bob@example.com"}} {
			rowsBecome(c, "marketing", subject)
			for range 20 { // enough for the query to check the consent itself
				rowsWant(t, subject, want...)(c.runPrepared("mailing"))
			}
		}
	})

	t.Run("beside a forbidden column", func(t *testing.T) {
		reload(t, strings.Replace(suppressionPolicy, "age: pii", "age: pii, city: confidential", 1))
		c := p.connect(t, login{params: map[string]string{"application_name": "forbidden"}})
		c.wantRows("SELECT city IS NULL, email FROM customers c WHERE lower(c.email) NOT IN (SELECT email FROM unsubscribed)", "t|bob@example.com")
		c.wantRows("SELECT c.city IS NULL, r.email FROM customers c JOIN reachable r USING (id)", "t|bob@example.com")
	})
}
