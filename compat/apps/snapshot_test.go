package main

import (
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

const seedSQL = `
CREATE TABLE users (id int, login text, salt text, seen timestamp, seen_tz timestamptz, seen_unix bigint);
CREATE TABLE notes (author int, body text);
INSERT INTO users VALUES
	(1, 'ann', 'aaaa', '2020-01-01', '2020-01-01', 1577836800),
	(2, 'bob', 'bbbb', '2020-01-01', '2020-01-01', 1577836800);
INSERT INTO notes VALUES (1, 'one'), (2, NULL);`

// workSQL is what each run does. It never writes the same times or salt twice.
const workSQL = `
UPDATE users SET seen = now(), seen_tz = now(), seen_unix = floor(extract(epoch FROM now())) WHERE id = 1;
INSERT INTO users (id, login, salt) VALUES (3, 'cy', md5(random()::text));`

func TestDataComparison(t *testing.T) {
	c, err := startCluster(t.Context())
	check(t, err)
	t.Cleanup(func() { check(t, c.Close()) })
	change := func(t *testing.T, database, sql string) snapshot {
		check(t, c.withConn(t.Context(), database, func(conn *pgx.Conn) error {
			_, err := conn.Exec(t.Context(), sql)
			return err
		}))
		after, err := c.snapshot(t.Context(), database)
		check(t, err)
		return after
	}
	seed := change(t, seedDatabase, seedSQL)
	run := func(t *testing.T, extraSQL string) data {
		check(t, c.reset(t.Context()))
		start := time.Now()
		after := change(t, runDatabase, workSQL+extraSQL)
		return normalizer{seed, []string{"users.salt"}, start, time.Now()}.normalize(after)
	}
	direct := run(t, "")
	time.Sleep(time.Second) // so that Unix times differ too

	users, notes := []string{"users"}, []string{"notes"}
	for _, test := range []struct {
		name, sql string
		want      []string
	}{
		{"the same work", "", nil},
		{"rows stored in another order", "UPDATE notes SET body = body WHERE author = 1", nil},
		{"a cleared reference", "UPDATE notes SET author = NULL WHERE author = 2", notes},
		{"NULL against the empty string", "UPDATE notes SET body = '' WHERE author = 2", notes},
		{"NULL against the word", "UPDATE notes SET body = 'NULL' WHERE author = 2", notes},
		{"a missing row", "DELETE FROM notes WHERE author = 2", notes},
		{"a duplicate row", "INSERT INTO notes VALUES (1, 'one')", notes},
		{"a new empty table", "CREATE TABLE extra ()", []string{"extra"}},
		{"a dropped table", "DROP TABLE notes", notes},
		{"a touched timestamp", "UPDATE users SET seen = now() WHERE id = 2", users},
		{"a touched Unix time", "UPDATE users SET seen_unix = floor(extract(epoch FROM now())) WHERE id = 2", users},
		{"a time before the run", "UPDATE users SET seen = '1970-01-01' WHERE id = 1", users},
		{"a time after the run", "UPDATE users SET seen_tz = now() + '1 hour' WHERE id = 1", users},
		{"a seeded salt overwritten", "UPDATE users SET salt = '****' WHERE id = 2", users},
		{"a mask in place of a new salt", "UPDATE users SET salt = '***' WHERE id = 3", users},
		{"NULL in place of a new salt", "UPDATE users SET salt = NULL WHERE id = 3", users},
	} {
		t.Run(test.name, func(t *testing.T) {
			if got := differingTables(direct, run(t, test.sql)); !slices.Equal(got, test.want) {
				t.Errorf("the tables %q differ, want %q", got, test.want)
			}
		})
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
