package integration

import (
	"strconv"
	"testing"
)

// A prepared query that runs again and again for one subject comes to check the consent itself.
func TestRepeatedQueryStillAnswersToConsent(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	admin := w.db.superuser(t)
	withdraw := func() { admin.exec(`UPDATE consent.consents SET withdrawn_at = now() WHERE withdrawn_at IS NULL`) }
	// stoppedByItself repeats a change until the query's own check has met it, and not a lookup of the proxy's.
	stoppedByItself := func(t *testing.T, c *client, change func(), reason string, rows ...string) {
		t.Helper()
		eventually(t, "the query to stop itself", func() bool {
			admin.exec(`TRUNCATE consent.consents`)
			w.consent("ann", "marketing")
			for range 20 {
				c.wantPrepared("query", "ok", rows...)
			}
			change()
			_, err := c.runPrepared("query")
			wantDenial(t, err, reason)
			stopped := admin.value(`SELECT query LIKE '%subject without consent%' FROM pg_stat_activity WHERE pid = `+pidOf(c)) == "t"
			w.db.awaitEvent(t, err)
			return stopped
		})
	}
	for sql, rows := range map[string][]string{
		selectEmail: {"ann"},
		"SELECT email FROM patients WHERE id = 2":                             nil,
		"SELECT email FROM patients WHERE false":                              nil,
		"SELECT email FROM patients LIMIT 0":                                  nil,
		"SELECT count(email) FROM patients -- the end":                        {"1"},
		"SELECT email FROM patients UNION ALL SELECT 'x' ORDER BY 1 LIMIT 1;": {"ann"},
	} {
		t.Run(sql, func(t *testing.T) {
			c := w.connect(t, login{purpose: "marketing", subject: "ann"})
			c.prepare("query", sql)
			stoppedByItself(t, c, withdraw, "consent_withdrawn", rows...)
		})
	}

	c := w.connect(t, login{purpose: "marketing", subject: "ann"})
	c.prepare("query", selectEmail)
	stoppedByItself(t, c, func() { admin.exec(`UPDATE consent.consents SET expires_at = now()`) }, "consent_expired", "ann")

	w.consent("ann", "marketing")
	c.wantPrepared("query", "ok", "ann")
	c.exec("SET consent.subject = 'bob'")
	c.wantPrepared("query", "consent_missing")
	c.exec("RESET consent.subject")
	c.wantPrepared("query", "ok", "ann")

	// An old snapshot would show the query a consent that is gone.
	c.exec("BEGIN ISOLATION LEVEL REPEATABLE READ")
	c.wantPrepared("query", "ok", "ann")
	withdraw()
	c.wantPrepared("query", "consent_withdrawn")
}

func pidOf(c *client) string { return strconv.Itoa(int(c.conn.PID())) }
