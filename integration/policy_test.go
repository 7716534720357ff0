package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

var (
	allClasses       = []string{"public", "deidentified", "pii", "sensitive", "phi", "pci", "financial", "confidential"}
	permittedClasses = map[string][]string{
		"marketing":        {"public", "deidentified", "pii"},
		"analytics":        {"public", "deidentified", "pii", "financial"},
		"contractual":      allClasses,
		"legal_obligation": allClasses,
		"vital_interests":  {"public", "deidentified", "pii", "sensitive", "phi", "pci"},
		"public_task":      {"public", "deidentified", "pii", "sensitive", "phi"},
		"research":         {"public", "deidentified", "pii", "sensitive", "phi"},
		"security":         allClasses,
	}
)

// serveClasses serves a table with one column of each class. Ann consents to everything, Bob to nothing.
func serveClasses(t *testing.T) *proxy {
	t.Helper()
	fixture := `CREATE TABLE records (who text); INSERT INTO records VALUES ('ann'), ('bob');`
	config := "tables:\n  records:\n    subject: who\n    columns:\n"
	for i, class := range allClasses {
		fixture += fmt.Sprintf(`ALTER TABLE records ADD c%d text DEFAULT 'value %[1]d';`, i)
		config += fmt.Sprintf("      c%d: %s\n", i, class)
	}
	p := newDatabase(t, fixture).serve(t, config)
	p.grant(t, "ann", "marketing")
	p.grant(t, "ann", "research")
	return p
}

func TestPurposesAndClasses(t *testing.T) {
	t.Parallel()
	p := serveClasses(t)
	read := func(column int, who string) string {
		return fmt.Sprintf(`SELECT c%d FROM records WHERE who = '%s'`, column, who)
	}

	eachProtocol(t, func(t *testing.T, proto protocol) {
		for purpose, permitted := range permittedClasses {
			t.Run(purpose, func(t *testing.T) {
				ann := p.connect(t, login{protocol: proto, purpose: purpose, subject: "ann"})
				bob := p.connect(t, login{protocol: proto, purpose: purpose, subject: "bob"})
				for i, class := range allClasses {
					value, write := fmt.Sprint("value ", i), fmt.Sprintf(`UPDATE records SET c%d = 'value %[1]d' WHERE who = 'ann'`, i)
					if !slices.Contains(permitted, class) {
						denial := ann.wantDenied(read(i, "ann"), "purpose_forbidden")
						wantContains(t, denial.Message, purpose, fmt.Sprint("records.c", i), class)
						wantAbsent(t, errorText(denial), value)
						ann.wantDenied(write, "purpose_forbidden")
						continue
					}
					ann.wantRows(read(i, "ann"), value)
					if tag := ann.exec(write).Tag; tag != "UPDATE 1" {
						t.Errorf("writing %s: %s", class, tag)
					}
					if i >= 2 && (purpose == "marketing" || purpose == "research") {
						bob.wantDenied(read(i, "bob"), "consent_missing")
					} else {
						bob.wantRows(read(i, "bob"), value)
					}
				}
			})
		}

		none := p.connect(t, login{protocol: proto})
		none.wantRows(`SELECT c0, c1 FROM records WHERE who = 'bob'`, "value 0|value 1")
		for i := 2; i < len(allClasses); i++ {
			none.wantDenied(read(i, "ann"), "purpose_missing")
		}
	})

	t.Run("psql", func(t *testing.T) {
		for purpose, permitted := range permittedClasses {
			var args, want []string
			for i, class := range allClasses {
				args = append(args, "-c", read(i, "ann"))
				if slices.Contains(permitted, class) {
					want = append(want, fmt.Sprint("value ", i, "\n"))
				}
			}
			out := p.psql(t, appRole, []string{"PGOPTIONS=-c consent.subject=ann -c consent.purpose=" + purpose}, args...)
			if out.stdout != strings.Join(want, "") {
				t.Errorf("%s: psql printed %q, want %q", purpose, out.stdout, want)
			}
			for _, line := range []string{"ERROR:  42501: consentproxy: ", "DETAIL:  reason: purpose_forbidden, audit id: ", "HINT:  "} {
				if got := strings.Count(out.stderr, line); got != len(allClasses)-len(permitted) {
					t.Errorf("%s: %d lines start with %q:\n%s", purpose, got, line, out.stderr)
				}
			}
		}
	})

	t.Run("any spelling", func(t *testing.T) {
		for _, spelling := range []string{"PublicTask", "public-task", "PUBLIC_TASK"} {
			c := p.connect(t, login{purpose: spelling})
			c.wantRows(read(4, "ann"), "value 4")
			wantContains(t, c.wantDenied(read(5, "ann"), "purpose_forbidden").Message, "public_task")
		}
	})

	t.Run("serve warns that anyone may claim any purpose", func(t *testing.T) {
		wantContains(t, p.log(t), `"level":"WARN"`, "clients")
	})
}

func TestCustomPurposes(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, `
purposes:
  ai_training: {basis: 6(1)(a), needs_consent: true, classes: [pii]}
  audit_all: {basis: 6(1)(c), needs_consent: false, classes: [pii, sensitive, phi, pci, financial, confidential]}
  analytics: {needs_consent: true}
  security: {classes: [pii]}
`)
	p.grant(t, "ann", "AI-Training")
	p.grant(t, "bob", "analytics")
	const opaque = `SELECT query_to_xml('SELECT 1', true, true, '') IS NULL`

	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "ai_training"})
		c.wantRows(selectEmail, "ann")
		c.wantDenied(selectSSN, "purpose_forbidden")

		c.exec(`SET consent.purpose = analytics`)
		c.wantRows(selectEmail, "bob")

		c.exec(`SET consent.purpose = audit_all`)
		c.wantRows(opaque, "f")

		c.exec(`SET consent.purpose = security`)
		c.wantRows(selectEmail, "ann", "bob", "cyd")
		c.wantDenied(selectSSN, "purpose_forbidden")
		c.wantDenied(opaque, "unanalyzable")
	})
}

func TestClientRules(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"rule_shop", "rule_crm", "rule_batch_1", "rule_stranger"} {
		newRole(t, role, "")
	}
	asSuperuser(t, "postgres", `ALTER ROLE rule_shop SET consent.purpose = 'security'`,
		`ALTER ROLE rule_stranger SET consent.purpose = 'security'`, `GRANT rule_shop TO rule_stranger`)
	p := serveClinic(t, `
clients:
  - {user: rule_shop, purpose: contractual}
  - {user: rule_crm, allow: [marketing, analytics], require_subject: true}
  - {user: "rule_batch_*", application_name: "night*", purpose: analytics, allow: [legal_obligation]}
  - {user: "rule_batch_*", purpose: marketing}
`)
	p.grant(t, "ann", "marketing")

	eachProtocol(t, func(t *testing.T, proto protocol) {
		t.Run("a rule's purpose needs no SET and wins over ALTER ROLE", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, user: "rule_shop"})
			c.wantRows(`SHOW consent.purpose`, "contractual")
			c.wantRows(selectSSN, "SECRET-1")
			for _, back := range []string{`RESET consent.purpose`, `SET consent.purpose = ''`, `DISCARD ALL`} {
				c.exec(`SET consent.purpose = 'security'`)
				c.wantDenied(selectSSN, "purpose_not_allowed")
				c.wantDenied(`SELECT id FROM scratch`, "purpose_not_allowed")
				c.wantRows(`SHOW consent.purpose`, "security")
				c.exec(back)
				c.wantRows(selectSSN, "SECRET-1")
			}
		})
		t.Run("allow binds the startup parameter", func(t *testing.T) {
			p.connect(t, login{protocol: proto, user: "rule_crm", purpose: "security"}).wantDenied(selectSSN, "purpose_not_allowed")
		})
		t.Run("require_subject", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, user: "rule_crm"})
			c.wantDenied(selectEmail, "purpose_missing")
			c.exec(`SET consent.purpose = 'marketing'`)
			c.wantDenied(selectEmail, "subject_required")
			c.wantRows(`SELECT count(*) FROM patients`, "3")
			c.exec(`SET consent.subject = 'ann'`)
			c.wantRows(selectEmail, "ann")
			c.exec(`RESET consent.subject`)
			c.exec(`SET consent.purpose = 'analytics'`)
			c.wantRows(selectEmail, "ann", "bob", "cyd")
		})
		t.Run("the first match at login holds", func(t *testing.T) {
			night := p.connect(t, login{protocol: proto, user: "rule_batch_1", params: map[string]string{"application_name": "nightly"}})
			night.wantRows(selectEmail, "ann", "bob", "cyd")
			night.exec(`SET consent.purpose = 'LegalObligation'`)
			night.wantRows(selectSSN, "SECRET-1")

			day := p.connect(t, login{protocol: proto, user: "rule_batch_1"})
			day.exec(`SET application_name = 'nightly'`)
			day.wantRows(selectEmail, "ann")
			day.exec(`SET consent.purpose = 'legal_obligation'`)
			day.wantDenied(selectSSN, "purpose_not_allowed")
		})
		t.Run("an unmatched client may claim nothing", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, user: "rule_stranger"})
			c.wantDenied(selectSSN, "purpose_not_allowed")
			c.exec(`SET ROLE rule_shop`)
			c.exec(`SET consent.purpose = 'contractual'`)
			c.wantDenied(selectSSN, "purpose_not_allowed")
			c.exec(`SET consent.purpose = ''`)
			c.wantDenied(selectSSN, "purpose_missing")
			c.wantRows(`SELECT count(*) FROM patients`, "3")
		})
	})
}

func TestReloadReachesOpenSessions(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	c := p.connect(t, login{purpose: "analytics"})
	c.prepare("city", `SELECT city FROM patients WHERE id = 1`)
	c.exec(`PREPARE town AS SELECT city FROM patients WHERE id = 1`)
	c.wantPrepared("city", "ok", "Oslo")

	p.reload(t, clinicTables+"      city: sensitive\n")
	eventually(t, "the reload", func() bool { return len(p.logged(t, "reloaded")) == 1 })
	c.wantPrepared("city", "purpose_forbidden")
	c.wantDenied(`EXECUTE town`, "purpose_forbidden")

	for i, wrong := range []string{"tabels: {}\n", clinicTables + "      no_such_column: pii\n"} {
		p.reload(t, wrong)
		eventually(t, "the failed reload", func() bool { return strings.Count(p.log(t), "reload failed") == i+1 })
		c.wantPrepared("city", "purpose_forbidden")
	}

	p.reload(t, clinicTables)
	eventually(t, "the reload", func() bool { return len(p.logged(t, "reloaded")) == 2 })
	c.wantPrepared("city", "ok", "Oslo")

	versions := p.db.superuser(t).exec(`SELECT policy_version FROM consent.__consent_events WHERE event = 'policy' ORDER BY occurred_at`).Rows
	if len(versions) != 3 || versions[0] != versions[2] || versions[0] == versions[1] {
		t.Errorf("the policy versions on record are %q", versions)
	}
}

// Each file alone denies the column. The first one's purposes with the second one's classes would permit it.
func TestReloadSwapsPolicyAndClassesTogether(t *testing.T) {
	t.Parallel()
	files := []string{
		"tables: {patients: {columns: {ssn: phi}}}\npurposes: {analytics: {classes: [pii]}}\n",
		"tables: {patients: {columns: {ssn: pii}}}\npurposes: {analytics: {classes: [phi]}}\n",
	}
	p := newDatabase(t, clinicFixture).serve(t, files[0])
	c := p.connect(t, login{purpose: "analytics"})
	for i := 1; i <= 10; i++ {
		p.reload(t, files[i%2])
		for len(p.logged(t, "reloaded")) < i && !t.Failed() {
			c.wantDenied(selectSSN, "purpose_forbidden")
		}
	}
}

func TestUnclassifiedDeny(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, clinicFixture+`
		CREATE VIEW places AS SELECT id, city FROM patients;
		CREATE TABLE rates (percent int);
		CREATE FUNCTION first_city() RETURNS text LANGUAGE sql AS 'SELECT min(city) FROM patients'`,
	).serve(t, clinicTables+"      id: public\n  rates: {default: public}\nunclassified: deny\n")

	eachProtocol(t, func(t *testing.T, proto protocol) {
		for _, purpose := range []string{"", "analytics", "contractual"} {
			c := p.connect(t, login{protocol: proto, purpose: purpose})
			wantContains(t, errorText(c.wantDenied(`SELECT city FROM patients`, "unclassified")), "patients.city")
			for _, sql := range []string{
				`SELECT id FROM patients ORDER BY city`, `SELECT * FROM scratch`, `SELECT city FROM places`,
				`INSERT INTO scratch VALUES (1)`, `DELETE FROM scratch`, `SELECT first_city()`,
			} {
				c.wantDenied(sql, "unclassified")
			}
			c.wantRows(`SELECT max(id) FROM places`, "3")
			c.wantRows(`SELECT count(*) FROM scratch`, "0")
			c.wantRows(`SELECT * FROM rates`)
			c.wantRows(`SELECT relname FROM pg_class WHERE relname = 'rates'`, "rates")
			c.wantRows(`SELECT column_name FROM information_schema.columns WHERE table_name = 'rates'`, "percent")
		}
	})
}
