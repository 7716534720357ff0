package integration

import (
	"strings"
	"testing"
)

// Ann has two lists and one of them counts, Bob's has ended, and Cy has no row.
const lists = `
	CREATE TABLE users (id ID PRIMARY KEY, login text COLLATE "C");
	CREATE TABLE lists (user_id ID, name text, active boolean, joined date);
	CREATE TABLE changes (list text);
	CREATE FUNCTION note_change() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO changes VALUES (NEW.name); RETURN NULL; END';
	CREATE TRIGGER noted AFTER UPDATE ON lists FOR EACH ROW EXECUTE FUNCTION note_change();
	INSERT INTO users VALUES ('ANN', 'Ann'), ('BOB', 'Bob'), ('CY', 'Cy');
	INSERT INTO lists VALUES ('ANN', 'news', true, '2020-01-01'), ('ANN', 'alerts', true, NULL), ('BOB', 'news', false, NULL);
	GRANT SELECT, INSERT, UPDATE ON users, lists, changes TO consentproxy;
	GRANT SELECT ON users TO dpo`

const listsConfig = `
purposes:
  marketing:
    consent_from: {table: lists, where: "active AND name = 'news'", since: joined, withdraw: "active = false"}
tables:
  users: {subject: id, columns: {login: pii}}
  lists: {subject: {via: user_id, references: users.id}}
`

func TestConsentFromAnotherTable(t *testing.T) {
	t.Parallel()
	const people = "people: {user: {id: users.id, aliases: [users.login]}}\n"
	uuid := func(digit string) string { return digit + "b0e8a3c-5b7e-4c0e-9d7a-111111111111" }
	for name, c := range map[string]struct{ idType, ann, bob, cy, people string }{
		"uuid":                   {"uuid", uuid("a"), uuid("b"), uuid("c"), people},
		"varchar":                {`varchar(9) COLLATE "C"`, "a:1", "b'2", `c\3`, people},
		"numeric":                {"numeric", "1", "2", "3.5", people},
		"bigint, without people": {"bigint", "-1", "2", "3", ""},
		"text, without people":   {"text", ":a", "B", "b", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fixture := strings.NewReplacer(" ID", " "+c.idType, "ANN", c.ann, "BOB", strings.ReplaceAll(c.bob, "'", "''"), "CY", c.cy).Replace(lists)
			w := webOf(t, newDatabase(t, fixture).serve(t, adminSection+c.people+listsConfig))
			const logins = "SELECT login FROM users ORDER BY 1"
			mailer := w.connect(t, login{user: auditorRole, purpose: "marketing"}) // it has no right to lists
			mailer.wantRows(logins, "Ann")
			w.tryGrant(c.bob).want(409, "lists")
			w.consent(c.cy, "marketing")
			mailer.wantRows(logins, "Ann", "Cy")
			w.connect(t, login{user: auditorRole, purpose: "marketing", subject: c.ann}).wantRows(logins, "Ann")

			w.withdrawByName(c.ann).want(200)
			w.db.superuser(t).wantRows("SELECT name, active FROM lists JOIN changes ON list = name WHERE joined IS NOT NULL OR active", "news|f")
			w.db.exec(t, "UPDATE lists SET active = true")
			mailer.wantRows(logins, "Bob", "Cy")
			w.checkName(c.ann).want(200, "false")
		})
	}
}

func TestConsoleFindsPeopleByName(t *testing.T) {
	t.Parallel()
	w, _ := serveOptIn(t, optInPeople+optInPurpose)
	w.consent("1", "marketing")
	signedIn := w.fetch("POST", w.origin+"/console/login", "token="+w.token).want(303)
	cookie, _, _ := strings.Cut(signedIn.header.Get("Set-Cookie"), ";")
	open := func(path string) httpAnswer { return w.fetch("GET", w.origin+"/console/"+path, "", "Cookie", cookie) }
	open("subject?id=ANN@work.example").want(200, "customer:1", "Valid", "says yes")
	open("subject?id=7").want(200, "fits several", "employee:7")
	open("subject?id=zed").want(200, "fits nobody")
	open("events?subject=ann@example.com").want(200, "customer:1")
}
