package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// snapshot holds the rows of every table in the schema public, by table.
type snapshot map[string][]row

// row holds cells by column.
type row map[string]cell

type cell struct {
	text string    // quoted, or NULL
	time time.Time // zero unless the value is a timestamp, or an integer read as Unix time
}

const null = "NULL"

func (c cluster) snapshot(ctx context.Context, database string) (snapshot, error) {
	tables := snapshot{}
	err := c.withConn(ctx, database, func(conn *pgx.Conn) error {
		rows, _ := conn.Query(ctx, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
		names, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if err != nil {
			return err
		}
		for _, name := range names {
			// The simple protocol returns every type as text.
			rows, _ := conn.Query(ctx, "TABLE "+pgx.Identifier{"public", name}.Sanitize(), pgx.QueryExecModeSimpleProtocol)
			if tables[name], err = pgx.CollectRows(rows, scanRow); err != nil {
				return fmt.Errorf("read %s: %w", name, err)
			}
		}
		return nil
	})
	return tables, err
}

func scanRow(source pgx.CollectableRow) (row, error) {
	r := row{}
	for i, field := range source.FieldDescriptions() {
		raw := source.RawValues()[i]
		if raw == nil {
			r[field.Name] = cell{text: null}
			continue
		}
		r[field.Name] = cell{text: strconv.Quote(string(raw)), time: asTime(field.DataTypeOID, string(raw))}
	}
	return r, nil
}

// asTime returns the zero time for a value that is none, such as infinity. The server's time zone is UTC.
func asTime(typeOID uint32, text string) time.Time {
	switch typeOID {
	case pgtype.TimestampOID, pgtype.TimestamptzOID:
		if t, err := time.Parse(time.DateTime, strings.TrimSuffix(text, "+00")); err == nil {
			return t
		}
	case pgtype.Int4OID, pgtype.Int8OID:
		if seconds, err := strconv.ParseInt(text, 10, 64); err == nil {
			return time.Unix(seconds, 0)
		}
	}
	return time.Time{}
}

// normalizer removes what differs between two direct runs. It never changes a value that the seed has in that column.
type normalizer struct {
	seed          snapshot
	randomColumns []string // as table.column
	start, end    time.Time
}

// data is a normalized snapshot: by table, its sorted rows, each the text of its cells by column.
type data map[string][]map[string]string

func (n normalizer) normalize(s snapshot) data {
	result := data{}
	for table, rows := range s {
		result[table] = []map[string]string{}
		for _, r := range rows {
			texts := map[string]string{}
			for column, c := range r {
				texts[column] = n.text(table, column, c)
			}
			result[table] = append(result[table], texts)
		}
		slices.SortFunc(result[table], func(a, b map[string]string) int { return strings.Compare(sortKey(a), sortKey(b)) })
	}
	return result
}

func (n normalizer) text(table, column string, c cell) string {
	isDuringRun := !c.time.Before(n.start.Truncate(time.Second)) && !c.time.After(n.end)
	isRandom := c.text != null && slices.Contains(n.randomColumns, table+"."+column)
	if !isDuringRun && !isRandom || slices.ContainsFunc(n.seed[table], func(r row) bool { return r[column].text == c.text }) {
		return c.text
	}
	if isDuringRun {
		return "a time during the run"
	}
	// The length tells a new token from a blank or a mask.
	return fmt.Sprintf("%d random characters", len(c.text)-len(`""`))
}

// sortKey leads with the id, so that a changed row lines up with its original in a diff.
func sortKey(r map[string]string) string { return fmt.Sprintf("%20s %v", r["id"], r) }

// differingTables returns the sorted names of the tables whose rows differ, or that only one side has.
func differingTables(a, b data) []string {
	all := maps.Clone(a)
	maps.Copy(all, b)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(table string) bool { return cmp.Equal(a[table], b[table]) })
}
