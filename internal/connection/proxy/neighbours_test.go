package proxy

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestOthersWorkCostsASessionNothing(t *testing.T) {
	const sql = "SELECT n, (SELECT count(*) FROM patients) FROM numbers AS watched WHERE n = $1"
	var analyses atomic.Int32
	s := serve(t, func(p *Proxy) {
		analyse := p.analyses.analyse
		p.analyses.analyse = func(ctx context.Context, env *analyze.Session, src analyze.Source) *analyze.Statement {
			if strings.Contains(src.SQL, "watched") {
				analyses.Add(1)
			}
			return analyse(ctx, env, src)
		}
	})
	connect := func(kind string) *pgx.Conn {
		conn, err := pgx.Connect(t.Context(), "postgres://app:app@"+s.proxy.Addr().String()+"/"+s.db.Name+"?sslmode=disable&application_name="+kind)
		schematest.Must(t, err)
		t.Cleanup(func() { _ = conn.Close(context.Background()) })
		return conn
	}
	victim, noisy := connect("restricted"), connect("unrestricted")
	schematest.Exec(t, noisy, "CREATE TEMP TABLE first ()") // a new temporary schema makes the server itself drop all plans
	// This is the time at which the server last parsed the statement, which it does anew after DISCARD PLANS.
	parsedAt := func() (at time.Time) {
		schematest.Must(t, victim.QueryRow(t.Context(), "SELECT 'now'::timestamptz").Scan(&at))
		return at
	}
	cost := func(work string) (analysed int32, lostPlans bool) {
		before, first := analyses.Load(), parsedAt()
		_ = noisy.PgConn().Exec(t.Context(), work).Close() // some are meant to fail
		_, err := victim.Exec(t.Context(), sql, 1)
		schematest.Must(t, err)
		return analyses.Load() - before, !parsedAt().Equal(first)
	}
	cost("SELECT")
	for _, work := range []string{
		"TRUNCATE numbers", "TRUNCATE patients", "ANALYZE numbers", "TABLE missing", "SELECT missing(n) FROM numbers",
		"CREATE TEMP TABLE numbers (secret text)", "INSERT INTO numbers VALUES ('x'); DISCARD TEMP",
		"CREATE TABLE other (id int PRIMARY KEY); ALTER TABLE other ADD more int", "DROP TABLE other",
	} {
		if analysed, lostPlans := cost(work); analysed != 0 || lostPlans {
			t.Errorf("after %s: %d analyses; lost its plans: %t", work, analysed, lostPlans)
		}
	}
	if analysed, lostPlans := cost("ALTER TABLE numbers ADD more int"); analysed == 0 || !lostPlans {
		t.Errorf("after a change to its own table: %d analyses; lost its plans: %t", analysed, lostPlans)
	}
}
