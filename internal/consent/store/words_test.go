package store

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

func TestTheIndexFindsWhateverThePatternMatches(t *testing.T) {
	t.Parallel()
	_, s := migrated(t)
	parts := []string{"a", "I", "k", "S", "7", ":", "$", "@", ".", " ", "_", `"`, `\`, "\n", "ë", "ß", "日", "İ", "ı", "ſ", "\u212a", strings.Repeat("x", 31)}
	random := rand.New(rand.NewPCG(1, 2))
	some := func(count int) (text string) {
		for range count {
			text += parts[random.IntN(len(parts))]
		}
		return text
	}
	spellings := []func(string) string{strings.Clone, strings.ToUpper, strings.ToLower}
	var batch pgx.Batch
	matches := 0
	for i := range 3000 {
		name := some(1 + random.IntN(5))
		text := some(random.IntN(3)) + spellings[i%3](strings.ReplaceAll(name, `"`, `""`)) + some(random.IntN(3))
		batch.Queue("SELECT $1::text ~* $2, bool_or("+wordsOf("$1")+" @> string_to_array(list, ' ')) FROM unnest($3::text[]) list",
			text, wordPattern([]string{name}), wordLists([]string{name})).QueryRow(func(row pgx.Row) error {
			var isMatch, isFound bool
			err := row.Scan(&isMatch, &isFound)
			if isMatch {
				matches++
			}
			if isMatch && !isFound {
				t.Errorf("the index misses %q in %q", name, text)
			}
			return err
		})
	}
	must(t, s.Pool().SendBatch(t.Context(), &batch).Close())
	if matches < 1000 {
		t.Errorf("only %d texts matched", matches)
	}
}

func TestErasureReadsFewRowsAndEditsTheLogFirst(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	hers := grant(t, s, Grant{SubjectID: "customer:1", Purpose: "marketing"})
	f.exec(`WITH granted AS (
			INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at, source)
			SELECT gen_random_uuid(), 'customer:' || n, 'marketing', 'all_data', now(), 'person' || n || '@example.com'
			FROM generate_series(2, 3000) n RETURNING *)
		SELECT consent.append(json_agg(e)) FROM (
			SELECT 'granted' AS event, granted_at AS occurred_at, 'SELECT 1 FROM customer WHERE id = $1' AS statement, * FROM granted) e;
		ANALYZE consent.events, consent.consents`)
	grant(t, s, Grant{SubjectID: "customer:0", Purpose: "marketing", Source: "referred by Ann@example.com"})
	record(t, s, Event{Event: Rejected, SubjectID: " ANN@example.com"})
	record(t, s, Event{Event: Rejected, SubjectID: "ann@example.com"})
	record(t, s, Event{Event: Rejected, Columns: []string{"", "job:customer:1"}, Statement: strings.Repeat("x", maxStatement)})
	id := request(t, s, hers.SubjectID).ID
	// The server's counts for the transaction, as of its last step.
	f.exec(`CREATE TABLE reads (count numeric); GRANT INSERT ON reads TO PUBLIC;
		CREATE FUNCTION count_reads() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
			INSERT INTO public.reads SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class WHERE relnamespace = 'consent'::regnamespace;
			RETURN NULL; END$$;
		CREATE TRIGGER count_reads AFTER INSERT ON consent.events FOR EACH ROW WHEN (NEW.event = 'erased') EXECUTE FUNCTION count_reads()`)

	s, names := f.open(f.url()), Names{IDs: []string{"customer:1", "1"}, Aliases: []string{"ann@example.com"}}
	footprint, err := s.Footprint(t.Context(), names)
	must(t, err)
	equal(t, footprint, Footprint{Consents: 1, Events: 4, Mentions: 3})
	_, err = s.Erase(t.Context(), id, Erasure{
		Identify: func(pgx.Tx, string) (Names, error) { return names, nil },
		EraseData: func(pgx.Tx) (ErasureResult, error) {
			equal(t, f.lines("SELECT count(*)::text FROM consent.events WHERE xmax <> '0'"), []string{"6"})
			return ErasureResult{}, nil
		},
	})
	must(t, err)
	equal(t, f.lines("SELECT CASE WHEN count BETWEEN 1 AND 300 THEN 'few' ELSE count::text END FROM reads"), []string{"few"})
	equal(t, f.lines(`SELECT e::text FROM consent.events e WHERE e::text ~* 'ann@|customer:1\M'
		UNION ALL SELECT c::text FROM consent.consents c WHERE c::text ~* 'ann@|customer:1\M'`), []string{})
	verified(t, s, "")
}

func TestErasureFindsEventsThatRepeatAnother(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	write := func(events ...Event) []entry {
		var batch []entry
		for _, e := range events {
			e.Event = Rejected
			batch = append(batch, newEntry(e))
		}
		must(t, insertEntries(s.db, batch, insertTogether))
		return batch
	}
	erase := func(name string, want Footprint) {
		t.Helper()
		names, id := Names{IDs: []string{name}}, request(t, s, name).ID
		footprint, err := s.Footprint(t.Context(), names)
		must(t, err)
		equal(t, footprint, want)
		_, err = s.Erase(t.Context(), id, Erasure{
			Identify:  func(pgx.Tx, string) (Names, error) { return names, nil },
			EraseData: func(pgx.Tx) (ErasureResult, error) { return ErasureResult{}, nil },
		})
		must(t, err)
	}
	ann, bob := Event{ApplicationName: "for ann@example.com"}, Event{Hint: "ask 42@example.com"}

	// Pruning takes the original away.
	pruned, kept := newEntry(ann), newEntry(ann)
	pruned.Event.Event, kept.Event.Event, pruned.OccurredAt = Rejected, Rejected, time.Now().Add(-time.Hour)
	must(t, insertEntries(s.db, []entry{pruned, kept}, insertTogether))
	checkpoint, err := s.Prune(t.Context(), time.Now().Add(-time.Minute))
	must(t, err)
	equal(t, checkpoint.Events, 1)
	// A second attempt leaves out what the first has committed.
	committed := write(ann)
	must(t, insertEntries(s.db, []entry{newEntry(Event{Event: Rejected}), committed[0], newEntry(committed[0].Event)}, insertTogether))
	// A short name is erased only from the person's own event.
	write(Event{SubjectID: "42", Hint: bob.Hint}, bob, ann, bob, ann, Event{Hint: bob.Hint, ClientAddr: "10.1.2.3:5"})
	equal(t, f.lines("SELECT repeats::text FROM consent.events WHERE repeats IS NOT NULL ORDER BY seq"), []string{"1", "2", "2", "4"})

	erase("42", Footprint{Events: 2})
	erase("10.1.2.3", Footprint{Events: 1, Mentions: 1})
	erase("42@example.com", Footprint{Events: 1, Mentions: 3})
	erase("ann@example.com", Footprint{Events: 1, Mentions: 5})
	equal(t, f.lines(`SELECT e::text FROM consent.events e WHERE e::text ~ 'ann@|42@|10\.1\.2\.3'`), []string{})
	verified(t, s, "")
}
