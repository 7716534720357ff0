package livecatalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/connstring"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

const (
	// probeTimeout bounds connecting and the first, trivial statement, so that a dead connection is soon replaced.
	probeTimeout = 3 * time.Second
	loadTimeout  = 2 * time.Minute
)

const setUpSQL = `SET search_path = pg_catalog; SET standard_conforming_strings = on; SET jit = off;
	SET max_parallel_workers_per_gather = 0; SET statement_timeout = '2min'`

// activitySQL changes with every commit on the server, and with every reload of its configuration.
const activitySQL = "SELECT concat(pg_current_snapshot(), pg_conf_load_time())"

// reader reads the schema over a connection of its own, doing as little as the changes allow.
type reader struct {
	hosts       []*pgconn.Config
	primary     atomic.Pointer[string] // the address of the host last connected to
	conn        *pgconn.PgConn         // nil while there is none
	connections int                    // how many it has made

	live     *schema.Schema
	activity string // the server's, just before live was last checked
}

func newReader(url string) (*reader, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The parser's error can quote the password.
		return nil, errors.New("the database's URL is not valid")
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "consentproxy catalog"
	}
	connstring.RequirePrimary(&config.Config)
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, probeTimeout)
	return &reader{hosts: connstring.Hosts(&config.Config)}, nil
}

// read returns the current schema. If the connection turns out to be broken, it tries a new one.
func (r *reader) read(ctx context.Context) (*schema.Schema, error) {
	for {
		reused := r.conn != nil
		err := r.catchUp(ctx)
		if err == nil {
			return r.live, nil
		}
		r.close()
		if !reused || ctx.Err() != nil {
			return nil, err
		}
	}
}

func (r *reader) catchUp(ctx context.Context) error {
	activity, err := r.probe(ctx)
	if err != nil {
		return fmt.Errorf("reach the database to read its schema: %w", err)
	}
	settled := r.live != nil && r.live.Settled()
	if settled && activity == r.activity {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	fingerprint, err := schema.Fingerprint(ctx, schema.Over(r.conn))
	if err != nil {
		return err
	}
	if !settled || fingerprint != r.live.Fingerprint() {
		live, err := schema.LoadShared(ctx, r.conn, r.live)
		if err != nil {
			return err
		}
		r.live = live
	}
	r.activity = activity
	return nil
}

// probe connects if need be, and returns the result of activitySQL.
func (r *reader) probe(ctx context.Context) (string, error) {
	fresh := r.conn == nil
	if fresh {
		if err := r.connect(ctx); err != nil {
			return "", err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, max(probeTimeout, r.hosts[0].ConnectTimeout))
	defer cancel()
	if fresh {
		if err := r.conn.Exec(ctx, setUpSQL).Close(); err != nil {
			return "", err
		}
	}
	rows, err := schema.Over(r.conn)(ctx, activitySQL)
	if err != nil {
		return "", err
	}
	if len(rows) != 1 || len(rows[0]) != 1 {
		return "", errors.New("unexpected reply from the server")
	}
	return string(rows[0][0]), nil
}

// connect tries the hosts one by one, to learn which is the primary.
func (r *reader) connect(ctx context.Context) error {
	var failures []error
	for _, host := range r.hosts {
		conn, err := pgconn.ConnectConfig(ctx, host)
		if err == nil {
			_, address := pgconn.NetworkAddress(host.Host, host.Port)
			r.primary.Store(&address)
			r.conn, r.activity = conn, ""
			r.connections++
			return nil
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

func (r *reader) close() {
	if r.conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = r.conn.Close(ctx) // the socket is closed either way
	r.conn = nil
}
