package proxy

import (
	"fmt"
	"strconv"
	"time"

	"github.com/consentproxy/consentproxy/enforce"
)

// The row filter reads the consents of the server that the client is on. Where that may not be the store's,
// the session asks it for its last audit event, and the store how long ago the next one happened. Unlike a
// position in the WAL, this also finds out a server that has been promoted, or follows a former primary.

const (
	grantPatience = 2 * time.Second
	grantPause    = 20 * time.Millisecond
)

func (s *session) mayLag() bool { return s.state.inRecovery || s.proxy.topology != oneServer }

// awaitFilterGrant reports whether the grant for the row filter has reached the client's server.
func (s *session) awaitFilterGrant() (bool, error) {
	const equals = " OPERATOR(pg_catalog.=) "
	for start := time.Now(); ; time.Sleep(grantPause) {
		rows, err := s.askText("FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid"+equals+"p.pronamespace"+
			" WHERE n.nspname"+equals+"'consent' AND p.proname"+equals+"'last_event'",
			"pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_function_privilege(p.oid, 'EXECUTE')")
		arrived := len(rows) == 1 && rows[0][0] == "true"
		if err != nil || arrived || time.Since(start) > grantPatience {
			return arrived, err
		}
	}
}

// checkLag returns the denial for an execution whose filter would read consents that are too old, or nil.
func (s *session) checkLag(e *execution) (*enforce.Denial, error) {
	asked := time.Now()
	if asked.Before(s.recentUntil) {
		return nil, nil
	}
	rows, err := s.askText("", "consent.last_event()", "pg_catalog.current_setting('transaction_isolation')",
		"pg_catalog.date_part('epoch', pg_catalog.clock_timestamp() OPERATOR(pg_catalog.-) pg_catalog.now())")
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 {
		return s.behindStore(e), nil
	}
	lag, known, err := s.proxy.store.Lag(s.conn.Context(), rows[0][0])
	if err != nil {
		s.proxy.log.Error("the consent store cannot be read", "error", err.Error())
		return storeDown(e), nil
	}
	if !known {
		return s.behindStore(e), nil
	}
	s.recentUntil = asked.Add(s.config.Limits.ReplicaLag - lag)
	// A transaction that keeps one snapshot is judged as of its start.
	if age, _ := strconv.ParseFloat(rows[0][2], 64); rows[0][1] == "repeatable read" || rows[0][1] == "serializable" {
		lag = max(0, lag-time.Duration(age*float64(time.Second)))
	}
	if s.proxy.metrics.lag.Set(lag.Seconds()); lag > s.config.Limits.ReplicaLag {
		return s.behindStore(e), nil
	}
	return nil, nil
}

func (s *session) behindStore(e *execution) *enforce.Denial {
	return &enforce.Denial{
		Reason:  enforce.StoreUnavailable,
		Message: fmt.Sprintf("%s, and this server's copy of the consents lags too far behind the primary", needsConsent(e)),
		Hint: fmt.Sprintf("Try again once the replica has caught up (limits.replica_lag is %s), or set consent.subject, whose consent is read on the primary.",
			s.config.Limits.ReplicaLag),
	}
}
