package schema

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// Over returns the Querier for a connection.
func Over(conn *pgconn.PgConn) Querier {
	return func(ctx context.Context, sql string) ([][][]byte, error) {
		result := conn.ExecParams(ctx, sql, nil, nil, nil, nil).Read()
		return result.Rows, result.Err
	}
}

// LoadShared runs Load, without Session, in a transaction of its own on an idle connection.
func LoadShared(ctx context.Context, conn *pgconn.PgConn, previous *Schema) (*Schema, error) {
	const begin = "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; SET LOCAL lock_timeout = '100ms'"
	if err := conn.Exec(ctx, begin).Close(); err != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", err)
	}
	loaded, err := Load(ctx, Over(conn), previous, Options{})
	if endErr := conn.Exec(ctx, "ROLLBACK").Close(); err == nil && endErr != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", endErr)
	}
	return loaded, err
}
