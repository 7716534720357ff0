package erasure

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// Obstacles returns what would stop a run for any subject. It reads no rows, and needs no store to exist.
func (e Eraser) Obstacles(ctx context.Context) ([]string, error) {
	var plan Plan
	err := pgx.BeginTxFunc(ctx, e.Store.Pool(), pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		_, err := e.newJob(tx, &plan).prepare(ctx)
		return err
	})
	return plan.Problems, err
}
