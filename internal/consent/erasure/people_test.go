package erasure

import (
	"errors"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/internal/consent/people"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

const (
	family = `
		CREATE TABLE customers (id int PRIMARY KEY, email text, login text, kind text);
		INSERT INTO customers VALUES (7, 'ann@example.com', 'smith'), (8, 'bob@example.com', 'Smith'), (9, 'firm@example.com', NULL);
		UPDATE customers SET kind = 'firm' WHERE id = 9;
		CREATE TABLE orders (customer_id int, item text); INSERT INTO orders VALUES (7, 'hat'), (8, 'cap');
		CREATE TABLE letters (email text); INSERT INTO letters VALUES ('ANN@example.com'), ('bob@example.com');`
	familyTables = `
		customers: {default: pii, not_personal: "kind = 'firm'", erase: delete}
		orders: {subject: customer_id, default: pii, erase: delete}
		letters: {subject: email, default: pii, erase: delete}
people: {customer: {id: customers.id, aliases: [customers.email, customers.login]}}`
	familyRows = "SELECT id::text FROM customers UNION ALL SELECT item FROM orders UNION ALL TABLE letters ORDER BY 1"
)

func TestARequestIsForExactlyOnePerson(t *testing.T) {
	f := newFixture(t, family, familyTables)
	subjects := f.store.Subjects(f.eraser().Snapshot)
	for _, name := range []string{"customer:7", "7", " Ann@Example.com"} {
		request, err := subjects.RequestErasure(t.Context(), name)
		must(t, err)
		equal(t, request.SubjectID, "customer:7")
	}
	_, err := subjects.RequestErasure(t.Context(), "smith")
	wantParts(t, err.Error(), "customer:7, customer:8")
	for _, name := range []string{"jo@example.com", "customer:70", "firm@example.com", "9"} {
		_, err = subjects.RequestErasure(t.Context(), name)
		equal(t, errors.Is(err, people.ErrNobody), true)
	}
	f.wantRows("SELECT subject_id FROM consent.erasure_requests", "customer:7")
	for name, want := range map[string]int{ann: 1, "smith": 1, bob: 0} {
		listed, err := subjects.ErasureRequests(t.Context(), store.ErasureFilter{SubjectID: name})
		must(t, err)
		equal(t, len(listed), want)
	}
	f.wantRefusal("customer:9", "`not_personal`")
}

func TestTheStoreForgetsEachNameThatFitsNobodyElse(t *testing.T) {
	f := newFixture(t, family, familyTables)
	for _, name := range []string{"customer:7", "7", "Ann@example.com", "smith", "customer:70"} {
		f.grant(name, "marketing")
	}
	f.db.Exec(`SELECT consent.record_withdrawals('{7,"ANN@example.com ",smith}', '{research,research,research}', '{NULL,NULL,NULL}');
		SELECT consent.append('[{"event": "denied", "subject_id": "aNN@example.com"}, {"event": "denied", "subject_id": "8", "hint": "7 of ann@example.com"}]')`)
	_, older := f.prepare(ann)
	done := f.erase("customer:7")
	wantParts(t, strings.Join(done.Warnings, "\n"), "request "+older+" is under another name", "fits somebody else too")
	equal(t, done.Store, store.Footprint{Consents: 3, Events: 8, Mentions: 1})
	f.wantForgotten(ann)
	f.wantRows("SELECT DISTINCT subject_id FROM consent.events WHERE subject_id IS NOT NULL ORDER BY 1", "8", "customer:70", "smith")
	f.wantRows("SELECT subject_id FROM consent.active UNION ALL SELECT subject_id FROM consent.withdrawals ORDER BY 1", "customer:70", "smith", "smith")
	f.wantRows("SELECT hint FROM consent.events WHERE subject_id = '8'", "7 of [erased]")
	f.wantRows("SELECT status, subject_id FROM consent.erasure_requests", "completed|", "completed|")
}

func TestARequestFromBeforePeople(t *testing.T) {
	f := newFixture(t, family, familyTables)
	f.wantRefusal("smith", "customer:7, customer:8")
	f.wantRefusal("jo@example.com", "fits nobody")
	wantParts(t, strings.Join(f.erase(ann).Warnings, "\n"), "its name fits customer:7")
	f.wantRows(familyRows, "8", "9", bob, "cap")
	f.erase("8")
	f.wantRows(familyRows, "9")
}

func TestAnAddressThatHasPassedToAnotherPersonStays(t *testing.T) {
	f := newFixture(t, family, familyTables)
	f.prepare(ann)
	f.prepare("customer:7")
	f.db.Exec("UPDATE customers SET email = 'new@example.com' WHERE id = 7; UPDATE customers SET email = '" + ann + "' WHERE id = 8")
	f.grant(ann, "marketing")
	f.wantRefusal(ann, "may have passed to another person", "customer:8")
	f.erase("customer:7")
	f.wantRows(familyRows, "8", "9", "ANN@example.com", bob, "cap")
	f.wantRows("SELECT subject_id FROM consent.active", ann)
}

func TestTheStoreForgetsTheNamesFromBeforeARekey(t *testing.T) {
	f := newFixture(t, family, familyTables)
	for _, name := range []string{ann, bob} {
		_, err := f.store.Grant(t.Context(), store.Grant{SubjectID: name, Purpose: "marketing", Source: "a mail from " + name})
		must(t, err)
	}
	_, request := f.prepare(ann)
	_, err := f.store.Subjects(f.eraser().Snapshot).Rekey(t.Context(), true)
	must(t, err)
	f.db.Exec("UPDATE customers SET email = 'new@example.com' WHERE id = 7")
	equal(t, f.erase("customer:7").Request.ID, request)
	f.wantForgotten(ann, "customer:7")
	f.wantRows("SELECT subject_id FROM consent.active", "customer:8")
}

func TestAPersonWhoseRowIsGone(t *testing.T) {
	f := newFixture(t, family, familyTables)
	f.grant("customer:7", "marketing")
	f.db.Exec("DELETE FROM customers WHERE id = 7")
	_, err := f.store.Subjects(f.eraser().Snapshot).RequestErasure(t.Context(), "customer:7")
	must(t, err)
	wantParts(t, strings.Join(f.erase("customer:7").Warnings, "\n"), "customers no longer has the person's row")
	f.wantRows("SELECT item FROM orders", "cap")
	f.wantForgotten("customer:7")
}

func TestAFileThatLacksThePeopleOfARequestIsRefused(t *testing.T) {
	f := newFixture(t, club, clubTables)
	f.db.Exec("INSERT INTO consent.people_kinds VALUES ('member')")
	f.wantRefusal("member:7", "people.member, which this file lacks")
}

func TestAnIDOfTwoKindsOfPeople(t *testing.T) {
	const member, employee = "\npeople: {member: {id: member.id}", ", employee: {id: employee.id}}"
	f := newFixture(t, club+"CREATE TABLE badges (holder int); INSERT INTO badges VALUES (7)", clubTables+member+"}")
	f.wantRefusal("member:7", "member.id and employee.id both have this id", "have `people` list both")
	f.configure(clubTables + "\n\t\tbadges: {subject: holder, default: pii, erase: delete}" + member + employee)
	f.wantRefusal("member:7", "badges.holder holds a bare id that is also one of employee")
	f.configure(clubTables + "\n\t\tbadges: {subject: {via: holder, references: employee.id}, default: pii, erase: delete}" + member + employee)
	f.erase("member:7")
	f.wantRows(clubNames, "Bob", "Eve")
	f.wantRows("TABLE badges", "7")
}

func TestARowThatStaysIsNoConsent(t *testing.T) {
	const (
		withPeople = "\npeople: {customer: {id: customers.id, aliases: [customers.email]}}"
		anonymized = "customers: {subject: email, columns: {email: pii, left_at: pii}, erase: anonymize}"
		retained   = "customers: {subject: email, columns: {email: pii}, erase: retain}"
	)
	for name, c := range map[string]struct {
		tables, source, subject string
		kept                    []string
	}{
		"withdraw":          {anonymized + withPeople, `where: opt_in, withdraw: "opt_in = false"`, "customer:7", nil},
		"no withdraw":       {anonymized + withPeople, `where: opt_in, since: joined_at`, "customer:7", []string{"customer:7"}},
		"a placeholder":     {anonymized, `where: opt_in`, ann, []string{"erased-"}},
		"another spelling":  {retained, `where: opt_in`, ann, []string{"Ann@example.com"}},
		"a blank is a yes":  {anonymized + withPeople, `where: "left_at IS NULL"`, "customer:7", []string{"customer:7"}},
		"a blank, withdraw": {anonymized, `where: "left_at IS NULL", withdraw: "left_at = now()"`, ann, nil},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, `
				CREATE TABLE customers (id serial PRIMARY KEY, email text UNIQUE, opt_in bool, left_at date, joined_at timestamp DEFAULT now() + '9h');
				INSERT INTO customers VALUES (7, 'Ann@example.com', true, current_date), (8, 'bob@example.com', true, NULL)`,
				"\n "+c.tables+"\npurposes: {marketing: {consent_from: {table: customers, "+c.source+"}}}")
			f.db.Exec("SELECT consent.record_withdrawals('{" + c.subject + "}', '{marketing}', '{NULL}')")
			f.erase(c.subject)
			source, err := people.Of(f.eraser().Snapshot).Source("marketing")
			must(t, err)
			f.wantRows("SELECT id FROM customers t WHERE "+source.AnswerSQL(source.Route.SubjectID(row))+" = 'yes'", "8")
			f.wantRows("SELECT regexp_replace(subject_id, '-.*', '-') FROM consent.withdrawals", c.kept...)
			f.wantForgotten()
		})
	}
}
