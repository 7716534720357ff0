package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

const (
	catalogTimeout = time.Minute
	sampleTimeout  = 2 * time.Second
	lockTimeout    = 200 * time.Millisecond
	textLength     = 1000 // characters read of a value
	documentLength = 4000
)

// readOnly runs one query in a transaction that can change nothing. With row_security off, a table with
// policies is refused, where it would otherwise run their code and look empty.
func readOnly(ctx context.Context, conn *pgconn.PgConn, timeout time.Duration, query string, each func(row [][]byte)) error {
	results := conn.Exec(ctx, fmt.Sprintf(`BEGIN READ ONLY; SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL row_security = off;
		SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL jit = off; SET LOCAL DateStyle = ISO;
		SET LOCAL statement_timeout = %d; SET LOCAL lock_timeout = %d; %s; ROLLBACK`, timeout.Milliseconds(), lockTimeout.Milliseconds(), query))
	for results.NextResult() {
		for rows := results.ResultReader(); rows.NextRow(); {
			each(rows.Values())
		}
	}
	err := results.Close()
	if err != nil && !conn.IsClosed() {
		if rollbackErr := conn.Exec(ctx, "ROLLBACK").Close(); rollbackErr != nil {
			return rollbackErr
		}
	}
	return err
}

func (db *database) sample(ctx context.Context, conn *pgconn.PgConn, options Options) error {
	if options.Rows == 0 {
		return nil
	}
	skipped := map[string][]string{}
	for i, t := range db.tables {
		if err := db.sampleTable(ctx, conn, t, options.Rows); err != nil {
			return fmt.Errorf("sample %s: %w", t.name, err)
		}
		if t.unsampled != "" {
			skipped[t.unsampled] = append(skipped[t.unsampled], t.name.String())
		}
		if options.Progress != nil {
			options.Progress(i+1, len(db.tables))
		}
	}
	for _, why := range slices.Sorted(maps.Keys(skipped)) {
		db.note("not sampled, because %s: %s", why, someOf(skipped[why]))
	}
	return nil
}

func someOf(names []string) string {
	const shown = 10
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}

// obstacles explains errors by their code alone, since the server's message may quote a value.
var obstacles = map[string]string{
	"42501": "the login may not read every row",
	"55P03": "another session holds a lock",
	"57014": "reading took more than " + sampleTimeout.String(),
}

func (db *database) sampleTable(ctx context.Context, conn *pgconn.PgConn, t *table, rows int) error {
	var columns []*column
	var list []string
	for _, c := range t.columns {
		if !c.worthSampling() {
			continue
		}
		if !c.readable {
			t.unsampled = "the login lacks SELECT on some or all columns"
			continue
		}
		length := textLength
		if c.shape == document {
			length = documentLength
		}
		columns, list = append(columns, c), append(list, fmt.Sprintf("left(%s::text, %d)", sqltext.Quote(c.Name), length))
	}
	if len(columns) == 0 {
		return nil
	}
	if db.remote(t.Relation) {
		t.unsampled = "the rows are on another server"
		return nil
	}
	query := fmt.Sprintf("SELECT %s FROM %s.%s LIMIT %d", strings.Join(list, ", "), sqltext.Quote(t.Namespace), sqltext.Quote(t.Name), rows)
	err := readOnly(ctx, conn, sampleTimeout, query, func(row [][]byte) {
		for i, value := range row {
			sample := &columns[i].sample
			sample.add(string(value))
			sample.hasNull = sample.hasNull || value == nil
			sample.hasEmpty = sample.hasEmpty || value != nil && len(value) == 0
		}
	})
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && !conn.IsClosed() {
		t.unsampled = cmp.Or(obstacles[refusal.Code], "reading failed with SQLSTATE "+refusal.Code)
		return nil
	}
	return err
}

// worthSampling leaves out the types that cannot hold what the detectors look for.
func (c *column) worthSampling() bool {
	return c.shape&(textual|document|day|enumerated) != 0 || c.shape&(integer|decimal) != 0 && c.Type != schema.Int2 && !c.Indexed && !c.holdsMoney()
}

func (db *database) remote(r *schema.Relation) bool {
	return r.Kind == schema.ForeignTable || slices.ContainsFunc(db.live.Children(r.OID), func(oid schema.OID) bool {
		return db.remote(db.live.Relation(oid))
	})
}
