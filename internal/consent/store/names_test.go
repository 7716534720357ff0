package store

import (
	"bytes"
	"testing"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

func loadNames(t *testing.T, s *Store) []schema.Names {
	t.Helper()
	names, err := s.LoadNames(t.Context())
	must(t, err)
	return names
}

func TestNamesAreSaved(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	names := []schema.Names{
		{Relation: 20000, Names: []string{`"public"."a"`}},
		{Relation: 20000, Column: 2, Names: []string{"email"}},
		{Relation: 1<<32 - 1, Column: 1, Names: []string{"NULL", `{"}`}},
	}
	must(t, s.SaveNames(t.Context(), names, nil))
	f.exec("VACUUM (FULL, FREEZE) consent.known_names")
	equal(t, loadNames(t, s), names)

	names[1].Column = 1
	names[2].Names = append(names[2].Names, "new")
	must(t, s.SaveNames(t.Context(), names[1:], []uint32{20000}))
	equal(t, loadNames(t, s), names[1:])
}

func TestNamesFollowARestore(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	ctx := t.Context()
	create := func() (oid uint32) {
		f.exec("DROP TABLE IF EXISTS people; CREATE TABLE people (mail text)")
		must(t, f.admin.QueryRow(ctx, "SELECT 'people'::regclass::oid").Scan(&oid))
		return oid
	}
	names := []schema.Names{{Relation: create(), Column: 1, Names: []string{"email", "mail"}}}
	must(t, s.SaveNames(ctx, names, nil))

	// What pg_dump and pg_restore do. The programs themselves refuse a server newer than they are.
	var dump bytes.Buffer
	_, err := f.admin.PgConn().CopyTo(ctx, &dump, "COPY consent.known_names TO STDOUT")
	must(t, err)
	f.exec("TRUNCATE consent.known_names")
	names[0].Relation, names[0].Restored = create(), true
	_, err = f.admin.PgConn().CopyFrom(ctx, &dump, "COPY consent.known_names FROM STDIN")
	must(t, err)
	equal(t, loadNames(t, s), names)

	must(t, s.SaveNames(ctx, names, nil))
	equal(t, loadNames(t, s)[0].Restored, false)
}

func TestSeenEntriesAccumulate(t *testing.T) {
	t.Parallel()
	_, s := migrated(t)
	for _, c := range []struct{ save, want []string }{
		{[]string{"b", "a", "b"}, []string{"a", "b"}},
		{[]string{"b", "c"}, []string{"a", "b", "c"}},
		{nil, []string{"a", "b", "c"}},
	} {
		must(t, s.SaveSeenEntries(t.Context(), c.save))
		got, err := s.LoadSeenEntries(t.Context())
		must(t, err)
		equal(t, got, c.want)
	}
}
