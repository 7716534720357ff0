package schema

import (
	"context"
	"maps"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

var exec, must = schematest.Exec, schematest.Must

func testdata(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	must(t, err)
	return strings.TrimSpace(string(data))
}

func shared(t *testing.T, conn *pgx.Conn, previous *Schema) *Schema {
	t.Helper()
	s, err := LoadShared(t.Context(), conn.PgConn(), previous)
	must(t, err)
	return s
}

func session(t *testing.T, conn *pgx.Conn, previous *Schema) *Schema {
	t.Helper()
	s, err := Load(t.Context(), Over(conn.PgConn()), previous, Options{Session: true})
	must(t, err)
	return s
}

// afresh reads every user's object again, which saves a test the time that the built-ins take.
func afresh(t *testing.T, conn *pgx.Conn, s *Schema, read func(*testing.T, *pgx.Conn, *Schema) *Schema) *Schema {
	t.Helper()
	d := newDraft(s)
	for p := range partsIn(s.buckets[:]...) {
		d.put(p.partKey, nil)
	}
	d.shared = nil
	return read(t, conn, d.assemble())
}

// intercept returns a Querier that calls before ahead of each statement.
func intercept(conn *pgx.Conn, before func(sql string)) Querier {
	return func(ctx context.Context, sql string) ([][][]byte, error) {
		before(sql)
		return Over(conn.PgConn())(ctx, sql)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s (-want +got):\n%s", what, cmp.Diff(want, got, cmp.AllowUnexported(qualified{})))
	}
}

func sameShards[K comparable, V any](t *testing.T, what string, got, want *shards[K, V]) {
	t.Helper()
	for i := range got.maps {
		if !maps.EqualFunc(got.maps[i], want.maps[i], func(a, b V) bool { return reflect.DeepEqual(a, b) }) {
			equal(t, what, got.maps[i], want.maps[i])
		}
	}
}

func sameSchema(t *testing.T, what string, got, want *Schema) {
	t.Helper()
	sameShards(t, what, &got.namespacesNamed, &want.namespacesNamed)
	sameShards(t, what, &got.relations, &want.relations)
	sameShards(t, what, &got.relationsNamed, &want.relationsNamed)
	sameShards(t, what, &got.children, &want.children)
	sameShards(t, what, &got.referrers, &want.referrers)
	sameShards(t, what, &got.types, &want.types)
	sameShards(t, what, &got.typesNamed, &want.typesNamed)
	sameShards(t, what, &got.functions, &want.functions)
	sameShards(t, what, &got.functionsNamed, &want.functionsNamed)
	sameShards(t, what, &got.operatorsNamed, &want.operatorsNamed)
	sameShards(t, what, &got.castsOfType, &want.castsOfType)
	equal(t, what, got.UserCasts(), want.UserCasts())
	equal(t, what, got.EventTriggers(), want.EventTriggers())
	if t.Failed() {
		t.FailNow()
	}
}

func mentions(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, part := range wanted {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
}
