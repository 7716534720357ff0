package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Lag returns how long a copy of the store has been out of date, given the last event that it has. It reports
// false if the log has no such event, as when the copy has gone its own way since a failover.
func (s *Store) Lag(ctx context.Context, lastEvent string) (lag time.Duration, known bool, err error) {
	if uuid.Validate(lastEvent) != nil {
		return 0, false, nil
	}
	found, err := collect(ctx, s.lookups, callTimeout, pgx.RowTo[time.Duration], `
		SELECT greatest(clock_timestamp() - (SELECT occurred_at FROM consent.events WHERE seq = seen.seq + 1), '0')
		FROM consent.events seen WHERE id = $1`, lastEvent)
	if len(found) == 0 {
		return 0, false, err
	}
	return found[0], true, err
}
