package integration

import "testing"

func TestFaultStoreUnreachable(t *testing.T) {
	t.Parallel()
	const role = "cut_off_proxy"
	newRole(t, role, "")
	db := newDatabase(t, clinicFixture+`DO $$BEGIN EXECUTE format('GRANT CREATE ON DATABASE %I TO `+role+`', current_database()); END$$`)
	p := db.serve(t, clinicTables+"database: "+db.url(role))
	p.grant(t, "ann", "marketing")
	early := p.connect(t, login{purpose: "marketing", subject: "ann"})
	early.wantRows(selectEmail, "ann")
	filtered := p.connect(t, login{purpose: "marketing"})
	filtered.wantRows(selectEmail, "ann")

	db.asSuperuser(t, "ALTER ROLE "+role+" NOLOGIN",
		"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename = '"+role+"'")
	_, auditID := denialOf(early.wantDenied(selectEmail, "store_unavailable"))
	wantContains(t, p.log(t), auditID)

	filtered.awaitOutcome(selectEmail, "store_unavailable")

	late := p.connect(t, login{protocol: extended, purpose: "analytics"})
	late.wantRows(selectEmail, "ann", "bob", "cyd")
	unstored := late.wantDenied(selectSSN, "purpose_forbidden")
	_, auditID = denialOf(unstored)
	wantContains(t, p.log(t), auditID)

	db.asSuperuser(t, "ALTER ROLE "+role+" LOGIN")
	early.awaitOutcome(selectEmail, "ok", "ann")
	db.awaitEvent(t, unstored)
	p.verifyLog(t)
}

func TestFaultStoreMissing(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	p.grant(t, "ann", "marketing")
	clients := []*client{p.connect(t, login{purpose: "marketing"}), p.connect(t, login{purpose: "marketing", subject: "ann", protocol: extended})}
	for _, c := range clients {
		c.wantRows(selectEmail, "ann")
	}
	p.db.asSuperuser(t, "ALTER SCHEMA consent RENAME TO mislaid")
	for _, c := range clients {
		c.wantDenied(selectEmail, "store_unavailable")
	}
	p.db.asSuperuser(t, "ALTER SCHEMA mislaid RENAME TO consent")
	for _, c := range clients {
		c.wantRows(selectEmail, "ann")
	}
}

func TestFaultStoreFull(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	id := w.consent("ann", "marketing")
	c := w.connect(t, login{purpose: "marketing"})
	c.wantRows(selectEmail, "ann")

	// A full disk as PostgreSQL reports it: reads go on, and writes that need a page fail.
	w.db.asSuperuser(t, `CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
		CREATE TRIGGER no_space BEFORE INSERT ON consent.events EXECUTE FUNCTION no_space()`)
	unstored := c.wantDenied(selectSSN, "purpose_forbidden")
	_, auditID := denialOf(unstored)
	wantContains(t, w.log(t), auditID, "no disk space left")
	w.call("/consent/grant", jsonObject("subject_id", "bob", "purpose", "marketing")).want(503, "no disk space left")
	w.call("/consent/withdraw", jsonObject("consent_id", id)).want(503, "no disk space left")
	c.wantRows(selectEmail, "ann")
	if waiting := w.metric("consentproxy_audit_backlog_events"); waiting != 1 {
		t.Errorf("the backlog is %v events, want 1", waiting)
	}

	w.db.asSuperuser(t, "DROP TRIGGER no_space ON consent.events")
	w.db.awaitEvent(t, unstored)
	w.call("/consent/withdraw", jsonObject("consent_id", id)).want(200)
	c.wantRows(selectEmail)
	w.verifyLog(t)
}

func TestFaultStoreLocked(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	w.consent("ann", "marketing")
	own, filtered := w.connect(t, login{purpose: "marketing", subject: "ann"}), w.connect(t, login{purpose: "marketing"})
	filtered.wantRows(selectEmail, "ann")

	locker := w.db.superuser(t)
	locker.exec("BEGIN; LOCK consent.consents, consent.events")
	unstored := own.wantDenied(selectEmail, "store_unavailable")
	wantContains(t, w.log(t), "another session has locked the consent store")
	filtered.exec("SET lock_timeout = 100")
	filtered.wantError(selectEmail, "55P03")
	w.connect(t, login{purpose: "analytics"}).wantRows(selectEmail, "ann", "bob", "cyd")
	w.call("/readyz", "").want(503, "locked")

	locker.exec("ROLLBACK")
	own.wantRows(selectEmail, "ann")
	w.db.awaitEvent(t, unstored)
	w.verifyLog(t)
}

func TestFaultStoreNewerThanTheBinary(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	p.stop(t)
	p.db.asSuperuser(t, "INSERT INTO consent.migrations (version_id, is_applied) VALUES (999, true)")
	for _, command := range [][]string{{"serve"}, {"consent", "grant", "ann", "marketing"}} {
		out := p.cli(t, command...)
		if wantContains(t, out.stderr, "version 999", "upgrade consentproxy"); out.exitCode != 1 {
			t.Errorf("%s ended with exit code %d", command, out.exitCode)
		}
	}
	p.db.superuser(t).wantRows("SELECT count(*) FROM consent.consents", "0")
}
