package compat

import (
	"context"
	"errors"
	"io"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const selectEmails = "SELECT email FROM customers ORDER BY id"

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) }) // the proxy may have ended first
	return conn
}

func column(t *testing.T, conn *pgx.Conn, sql string, args ...any) []string {
	t.Helper()
	rows, _ := conn.Query(t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[string])
	check(t, err)
	return values
}

func wantDenial(t *testing.T, err error, reason string) {
	t.Helper()
	denial, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		t.Fatalf("want a denial, got %v", err)
	}
	wantEqual(t, "SQLSTATE", denial.Code, "42501")
	wantContains(t, denial.Message+denial.Detail, "consentproxy: ", "reason: "+reason)
}

func TestPgx(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			shop := newShop(t)
			ctx := t.Context()
			conn := connect(t, shop.url("app")+"&default_query_exec_mode="+mode)
			run := func(sql string, args ...any) string {
				t.Helper()
				tag, err := conn.Exec(ctx, sql, args...)
				check(t, err)
				return tag.String()
			}

			types, err := connect(t, shop.url("visitor")).LoadTypes(ctx, []string{"mood", "parcel"})
			check(t, err)
			if len(types) < 2 {
				t.Errorf("LoadTypes found %d types", len(types))
			}

			run("CREATE TABLE members (id serial PRIMARY KEY, email text UNIQUE, name text)")
			copied, err := conn.CopyFrom(ctx, pgx.Identifier{"members"}, []string{"email", "name"},
				pgx.CopyFromRows([][]any{{"ann@example.com", "Ann"}, {"dana@example.com", "Dana"}}))
			check(t, err)
			wantEqual(t, "copied rows", copied, 2)
			wantEqual(t, "tag", run("UPDATE members SET name = $1 WHERE id = $2", "Anne", 1), "UPDATE 1")

			// A batch is one transaction, so the denial undoes the DELETE before it.
			var batch pgx.Batch
			batch.Queue("DELETE FROM members WHERE id = $1", 2)
			batch.Queue("SELECT number FROM cards WHERE id = $1", 1)
			wantDenial(t, conn.SendBatch(ctx, &batch).Close(), "purpose_forbidden")
			wantEqual(t, "members", column(t, conn, "SELECT name FROM members ORDER BY id"), []string{"Anne", "Dana"})

			check(t, pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
				objects := tx.LargeObjects()
				oid, err := objects.Create(ctx, 0)
				check(t, err)
				object, err := objects.Open(ctx, oid, pgx.LargeObjectModeRead|pgx.LargeObjectModeWrite)
				check(t, err)
				_, err = object.Write([]byte("a manual"))
				check(t, err)
				_, err = object.Seek(2, io.SeekStart)
				check(t, err)
				text, err := io.ReadAll(object)
				wantEqual(t, "the large object", string(text), "manual")
				return err
			}))

			wantEqual(t, "unfiltered rows", len(column(t, conn, selectEmails)), 4)
			run("SELECT set_config('consent.purpose', $1, false)", "marketing")
			wantEqual(t, "the same statement's filtered rows", column(t, conn, selectEmails), consenting)
			shop.wantDenials(t, "purpose_forbidden")
		})
	}
}
