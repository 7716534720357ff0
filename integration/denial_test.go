package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// eachGrouping runs the test with statements sent as one query string, and as one pipeline.
func eachGrouping(t *testing.T, p *proxy, test func(t *testing.T, c *client, send func(...string) ([]result, error))) {
	t.Helper()
	t.Run("one query string", func(t *testing.T) {
		c := p.connect(t, login{})
		test(t, c, func(statements ...string) ([]result, error) { return c.run(strings.Join(statements, ";")) })
	})
	t.Run("one pipeline", func(t *testing.T) {
		c := p.connect(t, login{protocol: extended})
		test(t, c, c.runPipeline)
	})
}

func TestDenialIsAnOrdinaryError(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	const stored = `WITH taken AS (DELETE FROM scratch RETURNING id) SELECT id FROM taken ORDER BY id`

	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto})
		c.exec(`BEGIN`)
		c.exec(`INSERT INTO scratch VALUES (1)`)
		c.wantDenied(selectSSN, "purpose_missing")
		c.wantStatus('E')
		c.wantError(`SELECT 1`, "25P02")
		c.wantError(selectSSN, "25P02")
		if tag := c.exec(`COMMIT`).Tag; tag != "ROLLBACK" {
			t.Errorf("COMMIT answered %s", tag)
		}
		c.wantRows(stored)

		c.exec(`BEGIN`)
		c.exec(`INSERT INTO scratch VALUES (2)`)
		c.exec(`SAVEPOINT s`)
		c.wantDenied(`UPDATE patients SET ssn = NULL`, "purpose_missing")
		c.exec(`ROLLBACK TO s`)
		c.exec(`COMMIT`)
		c.wantRows(stored, "2")
		p.db.connect(t, login{}).wantRows(selectSSN, "SECRET-1")
	})

	eachGrouping(t, p, func(t *testing.T, c *client, send func(...string) ([]result, error)) {
		results, err := send(`INSERT INTO scratch VALUES (1)`, `SELECT 'slow', pg_sleep(0.1)`, selectSSN, `INSERT INTO scratch VALUES (2)`)
		wantDenial(t, err, "purpose_missing")
		if len(results) != 2 || results[0].Tag != "INSERT 0 1" || results[1].Rows[0] != "slow|" {
			t.Errorf("the answers before the denial are %v", results)
		}
		c.wantStatus('I')
		c.wantRows(stored)

		_, err = send(`BEGIN`, `INSERT INTO scratch VALUES (3)`, `COMMIT`, `BEGIN`, `INSERT INTO scratch VALUES (4)`, selectSSN, `COMMIT`)
		wantDenial(t, err, "purpose_missing")
		c.wantStatus('E')
		c.exec(`ROLLBACK`)
		c.wantRows(stored, "3")

		_, err = send(`SELECT 1 / 0`, selectSSN)
		wantOutcome(t, err, "22012")
	})

	t.Run("a pipeline goes on after the next Sync", func(t *testing.T) {
		c := p.connect(t, login{})
		pipeline := c.conn.StartPipeline(deadline(t))
		const rounds = 30
		for i := range rounds {
			pipeline.SendQueryParams(fmt.Sprintf(`INSERT INTO scratch VALUES (%d)`, i), nil, nil, nil, nil)
			if i%10 != 0 {
				pipeline.SendQueryParams(selectSSN, nil, nil, nil, nil)
			}
			pipeline.SendPipelineSync()
		}
		check(t, pipeline.Flush())
		denials := 0
		for syncs := 0; syncs < rounds; {
			next, err := pipeline.GetResults()
			switch next := next.(type) {
			case *pgconn.PipelineSync:
				syncs++
			case *pgconn.ResultReader:
				_, err = next.Close()
			}
			if err != nil {
				wantDenial(t, err, "purpose_missing")
				denials++
			}
		}
		check(t, pipeline.Close())
		if denials != 27 {
			t.Errorf("%d denials, want 27", denials)
		}
		c.wantRows(stored, "0", "10", "20")
	})

	t.Run("the unnamed statement parsed twice", func(t *testing.T) {
		c := p.connect(t, login{})
		harmless, protected := &pgproto3.Parse{Query: `SELECT 1`}, &pgproto3.Parse{Query: selectSSN}
		_, err := c.exchange(harmless, protected, &pgproto3.Bind{}, &pgproto3.Execute{})
		wantDenial(t, err, "purpose_missing")
		_, err = c.exchange(protected, harmless, &pgproto3.Bind{}, &pgproto3.Execute{})
		check(t, err)
	})

	t.Run("a Parse that fails or is skipped replaces nothing", func(t *testing.T) {
		c := p.connect(t, login{})
		c.prepare("s", selectSSN)
		_, err := c.exchange(&pgproto3.Parse{Name: "s", Query: `SELECT 1`})
		wantOutcome(t, err, "42P05")
		_, err = c.exchange(&pgproto3.Parse{Query: `SELECT nothing`}, &pgproto3.Close{ObjectType: 'S', Name: "s"}, &pgproto3.Parse{Name: "s", Query: `SELECT 1`})
		wantOutcome(t, err, "42703")
		c.wantPrepared("s", "purpose_missing")
	})

	t.Run("both protocols share the names of prepared statements", func(t *testing.T) {
		c := p.connect(t, login{})
		c.prepare("parsed", selectSSN)
		c.wantDenied(`EXECUTE parsed`, "purpose_missing")
		c.prepare("reused", `SELECT 1`)
		c.exec(`DEALLOCATE reused; PREPARE reused AS ` + selectSSN)
		c.wantPrepared("reused", "purpose_missing")

		long := strings.Repeat("n", 63) // PostgreSQL ignores the rest of a name
		c.prepare(long+"a", `SELECT 1`)
		c.exec(`DEALLOCATE ` + long)
		c.prepare(long+"b", selectSSN)
		c.wantPrepared(long+"a", "purpose_missing")
	})

	t.Run("COPY FROM", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		for _, sql := range []string{`COPY patients FROM STDIN`, `COPY patients (id, ssn) FROM STDIN`, `COPY patients (id, city) FROM STDIN WHERE ssn IS NULL`} {
			_, err := c.conn.CopyFrom(deadline(t), strings.NewReader(strings.Repeat("9\tx\n", 10000)), sql)
			wantDenial(t, err, "purpose_forbidden")
		}
		_, err := c.conn.CopyFrom(deadline(t), strings.NewReader("9\tBern\n"), `COPY patients (id, city) FROM STDIN`)
		check(t, err)
		c.wantRows(`SELECT city FROM patients WHERE id = 9`, "Bern")
	})

	t.Run("a client's own error is not taken for a denial", func(t *testing.T) {
		c := p.connect(t, login{})
		before := len(p.logged(t, "rejected"))
		if e := c.wantError(`DO $$BEGIN RAISE insufficient_privilege USING MESSAGE = 'consentproxy: mine'; END$$; `+selectSSN, "42501"); e.Message != "consentproxy: mine" {
			t.Errorf("the error became %s", errorText(e))
		}
		if after := len(p.logged(t, "rejected")); after != before {
			t.Errorf("%d rejections were logged for a statement that was never reached", after-before)
		}
	})
}
