package integration

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const placesView = `CREATE VIEW places AS SELECT city FROM patients WHERE id = 1; GRANT SELECT ON places TO PUBLIC;`

func TestStaleCatalogIsNeverUsed(t *testing.T) {
	t.Parallel()
	const redefine = `CREATE OR REPLACE VIEW places AS SELECT ssn AS city FROM patients WHERE id = 1`

	t.Run("sessions read it themselves while the proxy's login is locked out", func(t *testing.T) {
		t.Parallel()
		const role = "blind_proxy"
		newRole(t, role, "")
		db := newDatabase(t, clinicFixture+placesView+`DO $$BEGIN EXECUTE format('GRANT CREATE ON DATABASE %I TO `+role+`', current_database()); END$$`)
		p := db.serve(t, clinicTables+"database: "+db.url(role))
		c := p.connect(t, login{purpose: "analytics"})
		c.prepare("places", `TABLE places`)
		c.wantPrepared("places", "ok", "Oslo")

		db.asSuperuser(t, "ALTER ROLE "+role+" NOLOGIN", "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '"+role+"'")
		time.Sleep(time.Second)
		c.wantPrepared("places", "ok", "Oslo")
		db.exec(t, redefine+`; ALTER TABLE patients RENAME ssn TO code; CREATE TABLE later (id int)`)
		time.Sleep(time.Second)
		c.wantPrepared("places", "purpose_forbidden")
		c.wantDenied(`SELECT code FROM patients`, "purpose_forbidden")
		p.connect(t, login{purpose: "analytics"}).wantRows(`TABLE later`)
		p.connect(t, login{purpose: "contractual"}).wantRows(`TABLE places`, "SECRET-1")

		old := p.connect(t, login{purpose: "analytics"})
		old.exec(`BEGIN ISOLATION LEVEL REPEATABLE READ`)
		wantContains(t, old.wantDenied(`TABLE scratch`, "unanalyzable").Message, "cannot read the schema")

		db.asSuperuser(t, "ALTER ROLE "+role+" LOGIN")
		old.exec(`ROLLBACK`)
		eventually(t, "the shared catalog serves again", func() bool {
			_, err := old.run(`BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE scratch`)
			old.exec(`ROLLBACK`)
			return err == nil
		})
	})

	t.Run("a statement waits while the proxy's connection hangs", func(t *testing.T) {
		t.Parallel()
		p := newDatabase(t, clinicFixture+placesView).serve(t, clinicTables)
		c := p.connect(t, login{purpose: "analytics"})
		c.wantRows(`TABLE places`, "Oslo")
		pid, err := strconv.Atoi(p.db.superuser(t).value(
			`SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'consentproxy catalog'`))
		check(t, err)
		stopWhileIdle(t, p, pid)
		p.db.exec(t, redefine)
		time.Sleep(time.Second)
		c.wantDenied(`TABLE places`, "purpose_forbidden")
	})
}

// stopWhileIdle suspends a backend until the test ends, at a moment when it holds no lock that others need.
func stopWhileIdle(t *testing.T, p *proxy, pid int) {
	t.Cleanup(func() { _ = syscall.Kill(pid, syscall.SIGCONT) })
	admin := p.db.superuser(t)
	eventually(t, "the backend is stopped while idle", func() bool {
		check(t, syscall.Kill(pid, syscall.SIGSTOP))
		if admin.value(fmt.Sprint("SELECT wait_event IS NOT DISTINCT FROM 'ClientRead' FROM pg_stat_activity WHERE pid = ", pid)) == "t" {
			return true
		}
		check(t, syscall.Kill(pid, syscall.SIGCONT))
		return false
	})
}

func TestFirstUseOfALockedObject(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, clinicFixture+placesView+`CREATE VIEW bodies AS SELECT body FROM scratch; CREATE VIEW ids AS SELECT id FROM scratch`).serve(t, clinicTables)

	own := p.connect(t, login{purpose: "analytics"})
	own.exec(`BEGIN`)
	own.exec(`LOCK scratch`)
	own.wantRows(`TABLE bodies`)

	impatient := p.connect(t, login{purpose: "analytics"})
	impatient.exec(`SET lock_timeout = '10ms'`)
	impatient.wantError(`TABLE ids`, "55P03")

	waiting, done := p.connect(t, login{purpose: "analytics"}), make(chan error)
	go func() {
		_, err := waiting.run(`TABLE ids`)
		done <- err
	}()
	admin := p.db.superuser(t)
	eventually(t, "the statement waits for the lock", func() bool {
		return admin.value(`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation' AND usename = 'app'`) == "1"
	})
	own.exec(`COMMIT`)
	wantOutcome(t, <-done, "ok")
}

func TestSessionSeesWhatItHasJustCommitted(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, clinicFixture+placesView).serve(t, clinicTables)
	const harmless, revealing = `CREATE OR REPLACE VIEW places AS SELECT city FROM patients`, `CREATE OR REPLACE VIEW places AS SELECT ssn AS city FROM patients`
	const restrict, read = `SET consent.purpose = analytics`, `TABLE places`
	for name, statements := range map[string][]string{
		"a transaction":                   {`BEGIN`, revealing, `COMMIT`, restrict, read},
		"a transaction, and DDL after it": {`BEGIN`, revealing, `COMMIT`, `BEGIN`, `CREATE TABLE later ()`, restrict, read},
		"a chain":                         {`BEGIN`, revealing, `COMMIT AND CHAIN`, restrict, read},
		"dynamic SQL":                     {`BEGIN`, `DO $$BEGIN EXECUTE concat('` + revealing + `'); END$$`, `COMMIT`, restrict, read},
	} {
		for how, run := range map[string]func(*client) ([]result, error){
			"a string":   func(c *client) ([]result, error) { return c.run(strings.Join(statements, "; ")) },
			"a pipeline": func(c *client) ([]result, error) { return c.runPipeline(statements...) },
		} {
			c := p.connect(t, login{purpose: "contractual"})
			c.exec(harmless)
			p.connect(t, login{purpose: "analytics"}).exec(read)
			if _, err := run(c); outcomeOf(err) != "purpose_forbidden" {
				t.Errorf("%s, in %s: got %s", name, how, describe(err))
			}
			c.exec(`ROLLBACK`)
		}
	}
}
