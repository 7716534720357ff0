package schema

import (
	"context"
	"errors"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"
)

// Querier runs one statement, and returns its rows as text, nil standing for NULL.
type Querier func(ctx context.Context, sql string, parameters ...[]byte) ([][][]byte, error)

// Sender is a Querier that need not wait. Its statements run in order, and any that follows a failed one fails.
type Sender func(sql string, parameters ...[]byte) Answer

// Answer waits for a statement's rows.
type Answer func() ([][][]byte, error)

// Sender returns one that waits at once.
func (q Querier) Sender(ctx context.Context) Sender {
	return func(sql string, parameters ...[]byte) Answer {
		rows, err := q(ctx, sql, parameters...)
		return func() ([][][]byte, error) { return rows, err }
	}
}

func (send Sender) query(_ context.Context, sql string, parameters ...[]byte) ([][][]byte, error) {
	return send(sql, parameters...)()
}

var errMalformed = errors.New("unexpected reply from the server")

// Over returns the Querier for a connection.
func Over(conn *pgconn.PgConn) Querier {
	return func(ctx context.Context, sql string, parameters ...[]byte) ([][][]byte, error) {
		result := conn.ExecParams(ctx, sql, parameters, nil, nil, nil).Read()
		return result.Rows, result.Err
	}
}

// preparing is Over, but prepares each text once. Planning these statements takes longer than running them.
func preparing(conn *pgconn.PgConn) Querier {
	names := map[string]string{}
	return func(ctx context.Context, sql string, parameters ...[]byte) ([][][]byte, error) {
		if names[sql] == "" {
			name := "read" + strconv.Itoa(len(names))
			if _, err := conn.Prepare(ctx, name, sql, nil); err != nil {
				return nil, err
			}
			names[sql] = name
		}
		result := conn.ExecPrepared(ctx, names[sql], parameters, nil, nil).Read()
		return result.Rows, result.Err
	}
}

func (q Querier) row(ctx context.Context, fields int, sql string, parameters ...[]byte) ([][]byte, error) {
	rows, err := q(ctx, sql, parameters...)
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 || len(rows[0]) != fields {
		return nil, errMalformed
	}
	return rows[0], nil
}

// numbers runs a query whose fields are all integers.
func (q Querier) numbers(ctx context.Context, fields int, sql string, parameters ...[]byte) ([][]int64, error) {
	rows, err := q(ctx, sql, parameters...)
	if err != nil {
		return nil, err
	}
	parsed := make([][]int64, len(rows))
	for i, row := range rows {
		if len(row) != fields {
			return nil, errMalformed
		}
		if parsed[i], err = parseNumbers(row); err != nil {
			return nil, err
		}
	}
	return parsed, nil
}

func parseNumbers(fields [][]byte) (numbers []int64, err error) {
	numbers = make([]int64, len(fields))
	for i, field := range fields {
		if numbers[i], err = strconv.ParseInt(string(field), 10, 64); err != nil {
			return nil, errMalformed
		}
	}
	return numbers, nil
}

func arrayOf[T OID | int64](numbers []T) []byte {
	text := []byte{'{'}
	for i, n := range numbers {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(text, int64(n), 10)
	}
	return append(text, '}')
}
