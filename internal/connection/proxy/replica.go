package proxy

import (
	"fmt"
	"log/slog"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// replicaCheck keeps the row filter from reading old consents. The filter reads those of the client's server, which
// may be a replica. The check asks that server for its last audit event, and the store how long ago the next one
// happened. Unlike a position in the WAL, this also detects a server that has been promoted, or follows a former primary.
type replicaCheck struct {
	server   *backend
	client   *client
	settings *settings
	topology topology
	store    *store.Store
	gauge    prometheus.Gauge
	log      *slog.Logger

	recentUntil time.Time // until then, the lag is known to be within the limit
}

const (
	grantPatience = 2 * time.Second
	grantPause    = 20 * time.Millisecond
)

func (r *replicaCheck) mayLag() bool { return r.settings.inRecovery || r.topology != oneServer }

// awaitFilterGrant reports whether the grant for the row filter has reached the client's server.
// It asks about the newest function, since an earlier release may have granted the others.
func (r *replicaCheck) awaitFilterGrant() (bool, error) {
	const equals = " OPERATOR(pg_catalog.=) "
	for start := time.Now(); ; time.Sleep(grantPause) {
		rows, err := r.server.selectText("FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid"+equals+"p.pronamespace"+
			" WHERE n.nspname"+equals+"'consent' AND p.proname"+equals+"'pseudonym'",
			"pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND pg_catalog.has_function_privilege(p.oid, 'EXECUTE')")
		arrived := len(rows) == 1 && rows[0][0] == "true"
		if err != nil || arrived || time.Since(start) > grantPatience {
			return arrived, err
		}
	}
}

// checkLag returns the denial for an execution whose filter would read consents that are too old, or nil.
func (r *replicaCheck) checkLag(e *execution) (*enforce.Denial, error) {
	asked := time.Now()
	if asked.Before(r.recentUntil) {
		return nil, nil
	}
	rows, err := r.server.selectText("", "consent.last_event()", "pg_catalog.current_setting('transaction_isolation')",
		"pg_catalog.date_part('epoch', pg_catalog.clock_timestamp() OPERATOR(pg_catalog.-) pg_catalog.now())")
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 {
		return r.lagDenial(e), nil
	}
	lag, known, err := r.store.Lag(r.server.conn.Context(), rows[0][0])
	if err != nil {
		r.log.Error("the consent store cannot be read", "error", err.Error())
		return storeDown(e), nil
	}
	if !known {
		return r.lagDenial(e), nil
	}
	r.recentUntil = asked.Add(r.client.config.Limits.ReplicaLag - lag)
	// A transaction that keeps one snapshot sees the consents as of its start, so its age does not count as lag.
	if age, _ := strconv.ParseFloat(rows[0][2], 64); rows[0][1] == "repeatable read" || rows[0][1] == "serializable" {
		lag = max(0, lag-time.Duration(age*float64(time.Second)))
	}
	if r.gauge.Set(lag.Seconds()); lag > r.client.config.Limits.ReplicaLag {
		return r.lagDenial(e), nil
	}
	return nil, nil
}

func (r *replicaCheck) lagDenial(e *execution) *enforce.Denial {
	return &enforce.Denial{
		Reason:  enforce.StoreUnavailable,
		Message: fmt.Sprintf("%s, and this server's copy of the consents lags too far behind the primary", needsConsent(e)),
		Hint: fmt.Sprintf("Try again once the replica has caught up (limits.replica_lag is %s), or set consent.subject, whose consent is read on the primary.",
			r.client.config.Limits.ReplicaLag),
	}
}
