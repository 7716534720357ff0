package integration

import (
	"testing"
	"time"
)

// catalogLag is the promised second, with some room for a busy machine.
const catalogLag = 2 * time.Second

func TestSchemaChangeAroundTheProxy(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, clinicFixture+`
		CREATE VIEW places AS SELECT city FROM patients;
		CREATE VIEW codes AS SELECT ssn AS code FROM patients;
		CREATE FUNCTION label() RETURNS text LANGUAGE sql AS $$SELECT 'open'$$;
		CREATE TABLE diaries (id int);
		CREATE TABLE growing (id int)`,
	).serve(t, clinicTables+"  diaries: {default: sensitive, columns: {id: public}}\n  growing: {columns: {later: {class: phi, optional: true}}}\n")

	t.Run("an unknown name is looked up at once", func(t *testing.T) {
		direct, c := p.db.connect(t, login{}), p.connect(t, login{purpose: "analytics"})
		for _, change := range []struct{ query, before, ddl, after string }{
			{`SELECT ssn FROM fresh`, "42P01", `CREATE VIEW fresh AS SELECT id, ssn FROM patients`, "purpose_forbidden"},
			{`TABLE plain`, "42P01", `CREATE TABLE plain (id int)`, "ok"},
			{`SELECT peek()`, "42883", `CREATE FUNCTION peek() RETURNS text LANGUAGE sql AS 'SELECT min(ssn) FROM patients'`, "purpose_forbidden"},
			{`SELECT entry FROM diaries`, "42703", `ALTER TABLE diaries ADD entry text`, "purpose_forbidden"},
			{`SELECT age FROM patients`, "42703", `ALTER TABLE patients ADD age int`, "ok"},
			{`TABLE other.v`, "42P01", `CREATE SCHEMA other CREATE VIEW v AS SELECT ssn FROM public.patients`, "purpose_forbidden"},
		} {
			c.wantError(change.query, change.before)
			direct.exec(change.ddl)
			if _, err := c.run(change.query); outcomeOf(err) != change.after {
				t.Errorf("after %s: got %s, want %s", change.ddl, describe(err), change.after)
			}
		}
	})

	t.Run("a known name is read again within a second", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		c.prepare("places", `SELECT min(city) FROM places`)
		c.wantPrepared("places", "ok", "Oslo")
		c.wantRows(`SELECT label()`, "open")
		c.wantRows(`SELECT * FROM growing`)
		c.wantDenied(`SELECT min(code) FROM codes`, "purpose_forbidden")

		p.db.exec(t, `
			CREATE OR REPLACE VIEW places AS SELECT ssn AS city FROM patients;
			CREATE OR REPLACE VIEW codes AS SELECT city AS code FROM patients;
			CREATE OR REPLACE FUNCTION label() RETURNS text LANGUAGE sql AS 'SELECT min(ssn) FROM patients';
			ALTER TABLE growing ADD later text`)
		time.Sleep(catalogLag)
		c.wantPrepared("places", "purpose_forbidden")
		c.wantDenied(`SELECT label()`, "purpose_forbidden")
		c.wantDenied(`SELECT * FROM growing`, "purpose_forbidden")
		c.wantRows(`SELECT min(code) FROM codes`, "Oslo")
	})

	t.Run("a change committed through the proxy reaches other sessions at once", func(t *testing.T) {
		migrator, c := p.connect(t, login{purpose: "contractual"}), p.connect(t, login{purpose: "analytics"})
		migrator.exec(`CREATE VIEW turncoat AS SELECT city FROM patients WHERE id = 1`)
		c.wantRows(`TABLE turncoat`, "Oslo")
		migrator.exec(`BEGIN; DROP VIEW turncoat; CREATE VIEW turncoat AS SELECT ssn AS city FROM patients; COMMIT`)
		c.wantDenied(`TABLE turncoat`, "purpose_forbidden")
	})

	t.Run("one session's temporary and uncommitted objects are its own", func(t *testing.T) {
		one, other := p.connect(t, login{}), p.connect(t, login{})
		one.exec(`CREATE TEMP TABLE patients (id int, ssn text); BEGIN; CREATE TABLE pending (id int)`)
		one.wantRows(selectSSN)
		other.wantDenied(selectSSN, "purpose_missing")
		other.wantError(`TABLE pending`, "42P01")
	})

	for name, e := range map[string]*endpoint{"around": &p.db.endpoint, "through": &p.endpoint} {
		t.Run("a lock taken "+name+" the proxy holds up nobody else", func(t *testing.T) {
			locker := e.connect(t, login{purpose: "contractual"})
			locker.exec(`BEGIN`)
			locker.exec(`LOCK patients, places, codes`)
			locker.exec(`ALTER TABLE patients ADD pending int`)
			p.db.exec(t, `CREATE TABLE `+name+` (id int); CREATE VIEW `+name+`_view AS TABLE diaries`)

			c := p.connect(t, login{purpose: "analytics"})
			c.wantRows(`TABLE scratch`)
			c.wantRows(`TABLE ` + name)
			c.wantDenied(`TABLE `+name+`_view`, "purpose_forbidden")
			c.wantDenied(selectSSN, "purpose_forbidden")
			locker.wantRows(`SELECT count(pending) FROM patients`, "0")
			locker.exec(`ROLLBACK`)
		})
	}
}

func TestRenameNeverDeclassifies(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	want := func(table, column string) {
		t.Helper()
		c := p.connect(t, login{purpose: "analytics"})
		defer c.close()
		c.wantDenied("SELECT "+column+" FROM "+table, "purpose_forbidden")
		c.wantRows("SELECT min(email), min(city) FROM "+table, "ann|Oslo")
		c.exec(`SET consent.purpose = marketing`)
		c.wantRows("SELECT email FROM "+table, "bob")
	}
	p.grant(t, "bob", "marketing")

	migrator := p.connect(t, login{purpose: "contractual"})
	migrator.exec(`ALTER TABLE patients RENAME ssn TO code`)
	migrator.close()
	want("patients", "code")

	p.db.exec(t, `ALTER TABLE patients RENAME TO people`)
	want("people", "code")
	p.restart(t)
	want("people", "code")

	p.stop(t)
	p.db.exec(t, `CREATE SCHEMA moved; ALTER TABLE people SET SCHEMA moved; ALTER TABLE moved.people RENAME code TO number;
		CREATE TABLE patients (email text, name text, ssn text)`)
	p.start(t)
	want("moved.people", "number")
	c := p.connect(t, login{purpose: "analytics"})
	c.wantDenied(`SELECT ssn FROM patients`, "purpose_forbidden")
	c.close()

	p.db.exec(t, `DROP TABLE patients`)
	p.restart(t)
	want("moved.people", "number")
}
