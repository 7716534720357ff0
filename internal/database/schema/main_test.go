package schema

import (
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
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

func whole(t *testing.T, conn *pgx.Conn, previous *Schema) *Schema {
	t.Helper()
	s, err := LoadShared(t.Context(), conn.PgConn(), previous)
	must(t, err)
	return s
}

// lazy is a Cache, and perhaps a session, with the work that their caller does.
type lazy struct {
	t       *testing.T
	cache   Cache
	session SessionReader
	overlay *Overlay
}

func newLazy(t *testing.T, conn *pgx.Conn) *lazy {
	l := &lazy{t: t}
	must(t, l.cache.Connect(t.Context(), conn.PgConn()))
	l.update()
	return l
}

func (l *lazy) update(wanted ...FactKey) (changed bool) {
	l.t.Helper()
	changed, err := l.cache.Update(l.t.Context(), Request{Wanted: wanted, KeepFor: time.Hour, Tidies: wanted == nil})
	must(l.t, err)
	return changed
}

// survey has later lookups made as a client sees them.
func (l *lazy) survey(client *pgx.Conn) {
	l.t.Helper()
	var err error
	l.session.Send = Over(client.PgConn()).Sender(l.t.Context())
	l.overlay, err = l.session.Survey(l.t.Context(), l.cache.Latest(), Client{MayHaveChanged: true})
	must(l.t, err)
}

func (l *lazy) latest() *Schema {
	if l.overlay == nil {
		return l.cache.Latest()
	}
	return l.cache.Latest().With(l.overlay)
}

// resolve calls use until it misses nothing.
func (l *lazy) resolve(use func(*Schema)) *Reads {
	l.t.Helper()
	for range 20 {
		s := l.latest().Recording()
		use(s)
		s.Reads().KeepFor(time.Hour)
		missing := s.Reads().Missing()
		if !missing.Any() {
			return s.Reads()
		}
		if missing.Shared != nil {
			l.update(missing.Shared...)
		}
		if missing.Own != nil {
			var err error
			l.overlay, err = l.session.Read(l.t.Context(), l.overlay, l.cache.Latest(), missing.Own)
			must(l.t, err)
		}
	}
	l.t.Fatal("facts are still missing")
	return nil
}

func (l *lazy) relation(namespace, name string) (r *Relation) {
	l.t.Helper()
	l.resolve(func(s *Schema) { r = s.RelationNamed(namespace, name) })
	return r
}

// questions are about every user's object that some whole schemas have had.
type questions struct {
	oids  map[OID]bool
	names map[qualified]bool
}

func (q *questions) learn(s *Schema) {
	if q.oids == nil {
		q.oids, q.names = map[OID]bool{}, map[qualified]bool{}
	}
	add := func(oid OID, namespace, name string) {
		if !IsBuiltin(oid) && namespace != "pg_toast" && !strings.Contains(name, "citext_") {
			q.oids[oid], q.names[qualified{namespace, name}] = true, true
		}
	}
	all := s.Objects()
	for _, r := range all.Relations {
		add(r.OID, r.Namespace, r.Name)
	}
	for _, t := range all.Types {
		add(t.OID, t.Namespace, t.Name)
	}
	for _, f := range all.Functions {
		add(f.OID, f.Namespace, f.Name)
	}
}

// answers holds the result of each kind of lookup, of which only some are set.
type answers struct {
	Relations []*Relation
	Types     []*Type
	Functions []*Function
	Children  []OID
	Referrers []ForeignKey
	Globals   Objects
}

func (q *questions) ask(s *Schema) map[string]answers {
	all := map[string]answers{
		"lists":   {Relations: s.MaterializedViews(), Types: s.Domains()},
		"globals": {Globals: s.globals().Objects},
	}
	for oid := range q.oids {
		all[fmt.Sprint(oid)] = answers{
			Relations: append(s.WithTriggersOf(oid), s.Relation(oid)), Types: []*Type{s.Type(oid)}, Functions: []*Function{s.Function(oid)},
			Children: s.Children(oid), Referrers: s.Referrers(oid),
		}
	}
	for n := range q.names {
		found := answers{Functions: s.FunctionsNamed(n.namespace, n.name)}
		for _, namespace := range s.MayHold(n.name, []string{n.namespace}) {
			if r := s.RelationNamed(namespace, n.name); r != nil {
				found.Relations = append(found.Relations, r)
			}
			if t := s.TypeNamed(namespace, n.name); t != nil {
				found.Types = append(found.Types, t)
			}
		}
		all[fmt.Sprint(n)] = found
	}
	return all
}

// wantSame compares the lazy answers with those of a whole schema.
func (l *lazy) wantSame(what string, q *questions, fresh *Schema) {
	l.t.Helper()
	q.learn(fresh)
	var got map[string]answers
	l.resolve(func(s *Schema) { got = q.ask(s) })
	want := q.ask(fresh)
	for _, question := range slices.Sorted(maps.Keys(want)) {
		if !reflect.DeepEqual(got[question], want[question]) {
			if diff := cmp.Diff(want[question], got[question], cmpopts.EquateEmpty()); diff != "" {
				l.t.Fatalf("after %s: %s (-want +got):\n%s", what, question, diff)
			}
		}
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s (-want +got):\n%s", what, cmp.Diff(want, got))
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
