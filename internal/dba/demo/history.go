package demo

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// mistakes are further statements that the proxy rejects, or for the user legacy observes.
var mistakes = []struct {
	user       string
	statements []string
}{
	{"mailer", []string{"SET consent.subject = 'dana@example.com'", "SELECT name, email FROM customers"}},
	{"mailer", []string{"SET consent.subject = '" + withdrawer + "'", "SELECT email FROM customers"}},
	{"mailer", []string{"SET consent.subject = 'bruno@example.com'", "SELECT born FROM customers"}},
	{"reports", []string{"SELECT number FROM cards WHERE customer_id = 3"}},
	{"reports", []string{"SELECT diagnosis, count(*) FROM health_records GROUP BY 1"}},
	{"legacy", []string{"SELECT email FROM customers WHERE id = 2"}},
}

// repeatOverAWeek gives the chart a past: it appends dated copies of the real events, most of them in
// working hours, and labels each as a sample. They name no subject, whose consents they would contradict.
const repeatOverAWeek = `
	WITH originals AS (SELECT *, row_number() OVER (ORDER BY seq) AS n FROM consent.events WHERE event IN ('rejected', 'observed')),
	copies AS (
		SELECT statement_timestamp() - minutes * interval '1 minute' AS occurred_at, 'sample history' AS application_name,
		       event, purpose, reason, db_user, client_addr, columns, statement, hint, policy_version
		FROM originals, generate_series(1, 7 * 24 * 60, 4) minutes
		WHERE random() * (n + 1) < CASE
			WHEN extract(hour FROM statement_timestamp() - minutes * interval '1 minute') BETWEEN 8 AND 17 THEN 0.3 ELSE 0.08 END)
	SELECT consent.append(json_agg(copies ORDER BY occurred_at)) FROM copies`

// addHistory gives the console something to show.
func addHistory(ctx context.Context, addr string, consents *store.Store) error {
	for _, m := range mistakes {
		_, err := execute(ctx, clientURL(m.user, addr), m.statements...)
		if denial, ok := errors.AsType[*pgconn.PgError](err); err != nil && (!ok || denial.Code != "42501") {
			return fmt.Errorf("make sample events: %w", err)
		}
	}
	// Events are written in order, so this waits for the observed one too.
	if _, err := execute(ctx, clientURL("demo", addr), "SELECT name, email FROM customers"); err == nil {
		return errors.New("make sample events: a statement without a purpose should have been denied")
	}
	if _, err := consents.Pool().Exec(ctx, repeatOverAWeek); err != nil {
		return fmt.Errorf("make sample events: %w", err)
	}
	return nil
}
