package store

import (
	"crypto/rand"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sync/errgroup"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

func TestConsentsAreIndependent(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	ctx := t.Context()
	const ann = `Ann '); --\ é`
	tomorrow := time.Now().Add(24 * time.Hour).UTC().Truncate(time.Second)

	valid := grant(t, s, Grant{ann, "marketing", "Contact-Info", &tomorrow, "signup form", "v3"})
	equal(t, valid, Consent{SubjectID: ann, Purpose: "marketing", Scope: catalog.ContactInfo, ExpiresAt: &tomorrow,
		Source: "signup form", TermsVersion: "v3", Status: StatusValid}, cmpopts.IgnoreFields(Consent{}, "ID", "GrantedAt"))
	grant(t, s, Grant{SubjectID: ann, Purpose: "research"})
	expired := grant(t, s, Grant{SubjectID: ann, Purpose: "marketing", Scope: catalog.AnalyticsOnly})
	f.exec("UPDATE consent.consents SET expires_at = now() WHERE consent_id = '" + expired.ID + "'")
	withdrawn, err := s.Withdraw(ctx, grant(t, s, Grant{SubjectID: ann, Purpose: "marketing"}).ID, false)
	must(t, err)

	standing, err := s.Standing(ctx, ann, "marketing")
	must(t, err)
	equal(t, standing, enforce.Standing{Valid: []catalog.Scope{catalog.ContactInfo}, IDs: []string{valid.ID},
		Withdrawn: []catalog.Scope{catalog.AllData}, Expired: []catalog.Scope{catalog.AnalyticsOnly}})
	equal(t, f.lines("SELECT purpose || ' ' || scope FROM consent.active ORDER BY 1"), []string{"marketing contact_info", "research all_data"})

	for _, c := range []struct {
		subject, purpose string
		scope            catalog.Scope
		want             bool
	}{
		{ann, "marketing", "", true},
		{ann, "marketing", catalog.ContactInfo, true},
		{ann, "marketing", catalog.AllData, false},
		{ann, "marketing", catalog.AnalyticsOnly, false},
		{ann, "research", catalog.ContactInfo, true},
		{ann, "analytics", "", false},
		{strings.ToLower(ann), "research", "", false},
	} {
		if got, err := s.Check(ctx, c.subject, c.purpose, c.scope); err != nil || got != c.want {
			t.Errorf("Check%v = %v, %v", c, got, err)
		}
	}

	list, err := s.List(ctx, ann)
	must(t, err)
	equal(t, len(list), 4)
	equal(t, []Consent{list[0], list[3]}, []Consent{withdrawn, valid})
	equal(t, []Status{list[0].Status, list[1].Status}, []Status{StatusWithdrawn, StatusExpired})
}

func TestWithdrawalIsRepeatableAndFinal(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	granted := grant(t, s, Grant{SubjectID: "ann", Purpose: "marketing"})

	results := make([]Consent, 8)
	var group errgroup.Group
	for i := range results {
		group.Go(func() (err error) {
			results[i], err = s.Withdraw(t.Context(), granted.ID, false)
			return err
		})
	}
	must(t, group.Wait())
	for _, result := range results {
		equal(t, result.Status, StatusWithdrawn)
		equal(t, result, results[0])
	}
	event := Event{SubjectID: "ann", Purpose: "marketing", DBUser: f.name, ApplicationName: "consentproxy", ConsentID: granted.ID, Scope: catalog.AllData}
	want := []Event{event, event}
	want[0].Event, want[0].OccurredAt = Withdrawn, *results[0].WithdrawnAt
	want[1].Event, want[1].OccurredAt = Granted, granted.GrantedAt
	equal(t, events(t, s, EventFilter{}), want, cmpopts.IgnoreFields(Event{}, "ID", "Seq"))

	wantError(t, f.try("UPDATE consent.consents SET withdrawn_at = NULL"), "a withdrawal is final")
	if _, err := s.Withdraw(t.Context(), newID(), false); !errors.Is(err, ErrNoSuchConsent) {
		t.Errorf("got %v, want ErrNoSuchConsent", err)
	}
	_, err := s.Withdraw(t.Context(), "ann", false)
	wantError(t, err, "consent_id is not a UUID")
}

func TestNoChangeWithoutItsEvent(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	granted := grant(t, s, Grant{SubjectID: "ann", Purpose: "marketing"})
	f.exec("ALTER TABLE consent.events ADD CONSTRAINT broken CHECK (false) NOT VALID")

	_, err := s.Grant(t.Context(), Grant{SubjectID: "bob", Purpose: "marketing"})
	wantError(t, err, "broken")
	_, err = s.Withdraw(t.Context(), granted.ID, false)
	wantError(t, err, "broken")
	equal(t, f.lines("SELECT subject_id FROM consent.active"), []string{"ann"})
}

func TestBadGrantNamesTheField(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	past, far := time.Now().Add(-time.Minute), time.Now().AddDate(9000, 0, 0)
	for want, g := range map[string]Grant{
		"subject_id is empty":                              {Purpose: "p"},
		"subject_id holds a NUL byte":                      {SubjectID: "a\x00", Purpose: "p"},
		"subject_id is not valid UTF-8":                    {SubjectID: "a\xff", Purpose: "p"},
		"subject_id is 1025 bytes long; the limit is 1024": {SubjectID: strings.Repeat("a", 1025), Purpose: "p"},
		"purpose is empty":                                 {SubjectID: "a"},
		`unknown scope "all"`:                              {SubjectID: "a", Purpose: "p", Scope: "all"},
		"expires_at is in the past":                        {SubjectID: "a", Purpose: "p", ExpiresAt: &past},
		"before the year 10000":                            {SubjectID: "a", Purpose: "p", ExpiresAt: &far},
		"source holds a NUL byte":                          {SubjectID: "a", Purpose: "p", Source: "\x00"},
	} {
		_, err := s.Grant(t.Context(), g)
		wantError(t, err, want)
		if _, ok := errors.AsType[*InvalidError](err); !ok {
			t.Errorf("%s: got a %T", want, err)
		}
		standing, err := s.Standing(t.Context(), g.SubjectID, g.Purpose)
		must(t, err)
		equal(t, standing, enforce.Standing{})
	}
	equal(t, f.lines("SELECT ((SELECT count(*) FROM consent.consents) + count(*))::text FROM consent.events"), []string{"0"})
}

func TestLongestKeysFitTheIndexes(t *testing.T) {
	t.Parallel()
	_, s := migrated(t)
	var incompressible string
	for len(incompressible) < 2*maxKey {
		incompressible += rand.Text()
	}
	subject, purpose := incompressible[:maxKey], incompressible[maxKey:2*maxKey]
	grant(t, s, Grant{SubjectID: subject, Purpose: purpose, Scope: catalog.ContractualNecessity})
	valid, err := s.Check(t.Context(), subject, purpose, "")
	must(t, err)
	equal(t, valid, true)
}

func TestRowFilterReadsOnlyTheIndex(t *testing.T) {
	t.Parallel()
	f, _ := migrated(t)
	f.exec(`
		CREATE TABLE customers AS SELECT id, id || '@example.com' AS email FROM generate_series(1, 10000) id;
		ALTER TABLE customers ADD PRIMARY KEY (id);
		INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT gen_random_uuid(), email, purpose, 'all_data', now()
		FROM customers, unnest('{marketing,research,analytics}'::text[]) purpose WHERE id % 2 = 0 ORDER BY id`)
	f.exec("VACUUM ANALYZE")
	const filtered = `EXPLAIN SELECT email FROM customers c WHERE EXISTS (SELECT FROM consent.active k
		WHERE k.subject_id = c.email::text COLLATE "C" AND k.purpose = 'marketing' AND k.scope IN ('all_data', 'contact_info'))`
	for sql, join := range map[string]string{filtered: "Hash", filtered + " AND id = 2": "Nested Loop"} {
		plan := strings.Join(f.lines(sql), "\n")
		if !strings.Contains(plan, join) || !strings.Contains(plan, "Index Only Scan using consents_not_withdrawn") {
			t.Errorf("want a %s over an index-only scan, got:\n%s", join, plan)
		}
	}
}
