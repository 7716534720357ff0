package main

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

const erasurePolicy = "tables:\n  customers: {subject: email, erase: delete, columns: {email: pii}}\n"

// eventsSQL gives each person ten events of their own, and names them in the application name of one more.
func eventsSQL(count int) string {
	return fmt.Sprintf(`SELECT count(consent.append(batch)) FROM (
		SELECT json_agg(json_build_object('event', 'accessed', 'subject_id', 'person' || i %% %[2]d || '@example.com', 'purpose', 'marketing',
			'db_user', 'mailer', 'client_addr', '10.0.0.1:' || 32768 + i %% 28000, 'columns', ARRAY['customers.email'],
			'application_name', CASE WHEN i %% 10 = 0 THEN 'export for person' || i / 10 || '@example.com' ELSE 'mailer' END,
			'statement', 'SELECT email AS c' || i %% 1000 || ' FROM customers WHERE id = $1'))
		FROM generate_series(1, %[1]d) i GROUP BY i / 2000) batches (batch)`, count, count/10)
}

func (s *stage) erasureLines() []line {
	large := gauge{perSecond, func(ctx context.Context) (round, error) { return s.erasures(ctx, "large_log", 2*s.rows) }}
	return []line{{"an erasure, 2M events in the log", "10,000 events", "≥ 0.5", func(ctx context.Context) (string, error) {
		ours, err := large.start(ctx)
		if err != nil {
			return "", err
		}
		small, err := s.erasures(ctx, "small_log", 10_000)
		if err != nil {
			return "", err
		}
		return s.race(ctx, ours, small)
	}, large}}
}

// erasures sets up a database with a log of some length. Each round times `erasure run --yes` for another person.
func (s *stage) erasures(ctx context.Context, database string, events int) (round, error) {
	binary := s.binary
	command := func(ctx context.Context, args ...string) (string, error) {
		path, _, err := s.configure(database, erasurePolicy)
		if err != nil {
			return "", err
		}
		var problems strings.Builder
		cmd := exec.CommandContext(ctx, binary, append(args, "--config", path)...)
		cmd.Stderr = &problems
		out, err := cmd.Output()
		if err != nil {
			return "", fmt.Errorf("%s: %w: %s", args, err, &problems)
		}
		return strings.TrimSpace(string(out)), nil
	}
	err := s.once(database, func() error {
		if _, err := s.admin(ctx, "postgres", "CREATE DATABASE "+database, "GRANT CREATE ON DATABASE "+database+" TO proxy"); err != nil {
			return err
		}
		if _, err := s.admin(ctx, database, `CREATE TABLE customers AS SELECT i AS id, 'person' || i || '@example.com' AS email FROM generate_series(1, 999) i;
			GRANT SELECT, DELETE ON customers TO proxy`); err != nil {
			return err
		}
		if _, err := command(ctx, "consent", "grant", "person0@example.com", "marketing"); err != nil { // makes the store
			return err
		}
		_, err := s.admin(ctx, database, eventsSQL(events), "VACUUM ANALYZE", "CHECKPOINT")
		return err
	})
	return func(ctx context.Context) (float64, error) {
		next, err := s.admin(ctx, database, "SELECT email FROM customers ORDER BY id LIMIT 1")
		if err != nil {
			return 0, err
		}
		request, err := command(ctx, "erasure", "request", string(next[0][0]))
		if err != nil {
			return 0, err
		}
		start := time.Now()
		_, err = command(ctx, "erasure", "run", request, "--yes")
		return 1 / time.Since(start).Seconds(), err
	}, err
}
