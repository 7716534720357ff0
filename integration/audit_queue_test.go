package integration

import (
	"slices"
	"strconv"
	"syscall"
	"testing"
)

func TestAuditQueueHoldsClientsAndLosesNothing(t *testing.T) {
	t.Parallel()
	const sent = 5000 // more than the queue takes
	for name, settings := range map[string]string{"accessed": "audit: {log: all}\n", "observed": "mode: observe\n"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, who := serveWeb(t, settings), login{purpose: "contractual"}
			if name == "observed" {
				who = login{}
			}
			flood, impatient, leaving := w.connect(t, who), w.connect(t, who), w.connect(t, who)
			locker := w.db.superuser(t)
			locker.exec("BEGIN; LOCK consent.events")
			finished := make(chan error, 1)
			go func() {
				_, err := flood.runPipeline(slices.Repeat([]string{selectSSN}, sent)...)
				finished <- err
			}()
			eventually(t, "a full queue", func() bool { return w.metric("consentproxy_audit_backlog_events") >= 4096 })

			canceled := make(chan error, 1)
			go func() {
				_, err := impatient.run(selectSSN)
				canceled <- err
			}()
			eventually(t, "the cancel request to take effect", func() bool {
				check(t, impatient.conn.CancelRequest(deadline(t)))
				return len(canceled) > 0
			})
			if failure := serverError(<-canceled); failure == nil || failure.Code != "57014" {
				t.Errorf("a canceled wait ended with %v", failure)
			}
			leaving.conn.Exec(deadline(t), selectSSN)
			check(t, leaving.conn.Conn().Close())
			eventually(t, "the hang-up to be noticed", func() bool { return w.metric("consentproxy_connections") == 2 })
			if len(finished) > 0 {
				t.Fatal("the pipeline did not wait")
			}

			locker.exec("COMMIT")
			check(t, <-finished)
			impatient.exec(selectSSN)
			if dropped := w.metric("consentproxy_audit_dropped_events_total"); dropped != 0 {
				t.Errorf("%v events were dropped", dropped)
			}
			w.signal(t, syscall.SIGTERM)
			w.awaitExit(t)
			locker.wantRows("SELECT count(*) FROM consent.events WHERE event = '"+name+"'", strconv.Itoa(sent+1))
		})
	}
}

func TestAuditCommandsShowDroppedEvents(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	p.db.asSuperuser(t, `SELECT consent.append('[{"event": "dropped", "detail": {"events": 12, "first": "2026-01-02T03:04:05Z"}}]')`)
	wantContains(t, p.cli(t, "audit", "verify").ok(t), "dropped", "12 events")
	wantContains(t, p.cli(t, "audit", "list", "--event", "dropped").ok(t), "12 events since 2026-01-02")
}
