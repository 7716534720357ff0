package report_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/dba/report"
)

const tracker = `clients:
  - {user: app, purpose: marketing, without_consent: mask}
tables:
  users:
    subject: id
    columns: {email: pii, password: confidential, salt: confidential, otp: confidential, profile: {class: pii, paths: {health: phi}}}
  tokens: {subject: {via: user_id, references: users.id}, columns: {hash: confidential, ip: pii, backup: confidential}}
  notes: {default: pii}
`

func denied(reason string, events int64, statement string, columns ...string) store.Group {
	return store.Group{DBUser: "app", Purpose: "marketing", Reason: reason, Columns: columns, Statement: statement, Observed: events}
}

// ormEvents has many shapes for few causes.
func ormEvents() []store.Group {
	stored := []store.Group{
		denied("purpose_forbidden", 50, "SELECT * FROM tokens WHERE hash = $1", "tokens.hash", "tokens.ip"),
		denied("purpose_forbidden", 7, "SELECT email FROM users WHERE otp = ?", "users.email", "users.otp"),
		denied("unfilterable", 5, "SELECT body, email FROM notes, users", "notes.body", "users.email"),
		denied("unfilterable", 1, "SELECT title FROM notes", "notes.title"),
	}
	for i := range 300 {
		stored = append(stored, denied("purpose_forbidden", 1, fmt.Sprintf("SELECT users.* FROM users JOIN t%d USING (id) WHERE id IN ($%d, $%d)", i/2, i+1, i+2),
			"users.email", "users.password", "users.salt"))
	}
	return stored
}

// pasted loads a file with a fix merged into it: mappings by key, and anything else in place of what was there.
func pasted(t *testing.T, file, fix string) *config.Config {
	t.Helper()
	var base, change yaml.Node
	for text, into := range map[string]*yaml.Node{file: &base, fix: &change} {
		if err := yaml.Unmarshal([]byte(text), into); err != nil {
			t.Fatalf("%v\n%s", err, text)
		}
	}
	var merge func(base, change *yaml.Node)
	merge = func(base, change *yaml.Node) {
		if base.Kind != yaml.MappingNode || change.Kind != yaml.MappingNode {
			*base = *change
			return
		}
	pairs:
		for i := 0; i < len(change.Content); i += 2 {
			for j := 0; j < len(base.Content); j += 2 {
				if base.Content[j].Value == change.Content[i].Value {
					merge(base.Content[j+1], change.Content[i+1])
					continue pairs
				}
			}
			base.Content = append(base.Content, change.Content[i:i+2]...)
		}
	}
	merge(base.Content[0], change.Content[0])
	text, err := yaml.Marshal(&base)
	if err != nil {
		t.Fatal(err)
	}
	return load(t, string(text))
}

func wantCauses(t *testing.T, found report.Report, want ...string) {
	t.Helper()
	var got []string
	for _, c := range found.Causes {
		got = append(got, fmt.Sprintf("%d in %d: %s", c.Observed+c.Rejected, c.Shapes, c.Summary))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatal(diff)
	}
}

func TestManyShapesHaveFewCauses(t *testing.T) {
	wantCauses(t, report.Build(load(t, tracker), ormEvents(), nil),
		"300 in 150: app under marketing may not use confidential data in users (password, salt)",
		"50 in 1: app under marketing may not use confidential data in tokens (hash)",
		"7 in 1: app under marketing may not use confidential data in users (otp)",
		"6 in 2: notes has no subject")
}

func TestFixesOfAForbiddenColumn(t *testing.T) {
	causes := report.Build(load(t, tracker), ormEvents(), nil).Causes
	const rule = "clients:\n  - user: app\n    purpose: marketing\n    without_consent: mask\n    statements:\n"
	got := [][2]string{}
	for _, fix := range append(causes[1].Fixes, causes[2].Fixes[1]) {
		got = append(got, [2]string{fix.Config, fix.Exposes})
	}
	want := [][2]string{
		{"forbidden: mask\n", "Nothing: the application reads blanks."},
		{rule + "      - {tables: [tokens], purpose: security}\n", "To app, in any statement on that table, with or without consent: tokens (hash, backup, ip)."},
		{"purposes:\n  marketing: {classes: [pii, confidential]}\n", "To every client under marketing, all confidential data: users (password, salt, otp), tokens (hash, backup)."},
		// An entry for the whole of users would open every person.
		{rule + "      - {like: \"SELECT email FROM users WHERE otp = ?\", purpose: security}\n", "To app, in these statements, with or without consent: users (otp, email)."},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	if caveat := "may still be denied"; strings.Contains(causes[0].Fixes[0].Advice, caveat) || !strings.Contains(causes[1].Fixes[0].Advice, caveat) {
		t.Errorf("only the condition on a token outlasts masks, but got %q and %q", causes[0].Fixes[0].Advice, causes[1].Fixes[0].Advice)
	}
}

func TestMasksLeaveConditionsAndWrites(t *testing.T) {
	cfg := load(t, tracker+"forbidden: mask\n")
	throughView := denied("purpose_forbidden", 3, "SELECT id FROM with_backup", "tokens.backup")
	throughView.PolicyVersion = cfg.Version
	found := report.Build(cfg, append(ormEvents(), throughView,
		denied("purpose_forbidden", 2, "UPDATE users SET salt = ? RETURNING password", "users.password", "users.salt")), nil)
	wantCauses(t, found,
		"50 in 1: app under marketing has a condition on, writes or deletes masked confidential data in tokens (hash)",
		"7 in 1: app under marketing has a condition on, writes or deletes masked confidential data in users (otp)",
		"6 in 2: notes has no subject",
		"3 in 1: app under marketing has a condition on, writes or deletes masked confidential data in tokens (backup)",
		"2 in 1: app under marketing has a condition on, writes or deletes masked confidential data in users (salt)")
	if found.Resolved != 300 || strings.Contains(fmt.Sprint(found), "forbidden: mask") {
		t.Errorf("masks are on, and settle 300 events; got %d and %+v", found.Resolved, found.Causes)
	}
}

func TestMaskFixFollowsTheFile(t *testing.T) {
	file := strings.NewReplacer("without_consent: mask", "forbidden: deny", "email: pii", "card: {class: pci, mask: {last: 4}}").Replace(tracker)
	fix := report.Build(load(t, file+"forbidden: mask\n"), []store.Group{denied("purpose_forbidden", 1, "TABLE users", "users.profile")}, nil).Causes[0].Fixes[0]
	if fix.Config != "clients:\n  - {user: app, purpose: marketing, forbidden: mask}\n" || !strings.HasSuffix(fix.Exposes, "show of users (card).") {
		t.Errorf("got %+v", fix)
	}
}

func TestARuleForOneCauseGrantsNothingForAnother(t *testing.T) {
	found := report.Build(load(t, tracker), append(ormEvents(), group("app", "research", "purpose_not_allowed")), nil)
	fix := found.Causes[len(found.Causes)-1].Fixes[0]
	if !strings.Contains(fix.Config, "allow: [research],") || fix.Exposes != "To app: pii, sensitive, phi data of people who consent to research." {
		t.Errorf("got %+v", fix)
	}
}

func TestARuleKeepsItsStatements(t *testing.T) {
	file := strings.Replace(tracker, "without_consent: mask", `statements: [{like: "SELECT 'x' FROM t WHERE a IN (1, 2)", purpose: security},
      {tables: [notes], tag: {"a b": "$${x}*"}, purpose: analytics}]`, 1)
	cfg := load(t, file)
	fix := report.Build(cfg, []store.Group{group("app", "research", "purpose_not_allowed")}, nil).Causes[0].Fixes[0]
	if want := load(t, strings.Replace(file, "statements:", "allow: [research], statements:", 1)); pasted(t, file, fix.Config).Version != want.Version {
		t.Errorf("this changes more than `allow`:\n%s", fix.Config)
	}
}

func TestEventsWithoutAPurposeAreJudgedByTheOneGivenSince(t *testing.T) {
	found := report.Build(load(t, tracker), []store.Group{
		group("app", "", "purpose_missing", "users.email"), group("app", "", "purpose_missing", "users.email", "users.profile"),
	}, nil)
	wantCauses(t, found, "1 in 1: app under marketing may not use phi data in users (profile)")
}

func TestEffects(t *testing.T) {
	found := report.Build(load(t, tracker), []store.Group{
		denied("masked", 2, "SELECT 1", "users.password", "users.salt"), denied("masked", 3, "SELECT 2", "users.salt"),
		denied("filtered", 4, "SELECT 3", "users.email", "users.profile"),
	}, nil)
	wantCauses(t, found)
	want := []report.Effect{{"app", "marketing", "users", "salt", 5}, {"app", "marketing", "users", "password", 2}, {"app", "marketing", "users", "", 4}}
	if diff := cmp.Diff(want, append(found.Masked, found.Filtered...)); diff != "" {
		t.Error(diff)
	}
}

func copyInto(destination, entry string) store.Group {
	g := denied("declassifies", 1, "INSERT", "users.email")
	g.Hint = "Classify " + destination + " in the configuration, or copy into a temporary table: tables: " + entry
	return g
}

func TestEveryFixLoads(t *testing.T) {
	stored := append(ormEvents(),
		denied("purpose_forbidden", 1, `SELECT "it's ${HOME}: #{x}\n" FROM users, tokens`, "users.profile", "tokens.ip"),
		denied("purpose_forbidden", 1, "SELECT * FROM __consent_events"),
		denied("purpose_forbidden", 9, "SELECT otp, ...", "users.otp"),
		denied("scope_exceeded", 1, "SELECT", "users.email", "users.profile"),
		denied("unclassified", 1, "SELECT", `"a: b"."#c"`),
		denied("unanalyzable", 1, "SELECT f(?)"),
		denied("subject_required", 1, "SELECT", "notes.body"),
		denied("limit_exceeded", 1, ""),
		copyInto(`"x: y".z`, `{"x: y": {columns: {z: pii}}}`),
		group("${USER}: {a}", "", "purpose_missing", "users.password"), group("app", "research", "purpose_not_allowed"), group("app", "", "purpose_unknown"))
	explain := func(_ string, statements []string) map[string]string {
		return map[string]string{statements[0]: `it cannot be analysed: in function g, function s."f: #" runs dynamic SQL`}
	}
	const noneIsUnrestricted = "purposes: {contractual: {classes: []}, legal_obligation: {classes: []}, security: {classes: []}}\n"
	for _, file := range []string{tracker + "unclassified: deny\n", tracker + noneIsUnrestricted, tracker[strings.Index(tracker, "tables:"):]} {
		found := report.Build(load(t, file), stored, explain)
		fixes := map[report.Fix]bool{}
		for _, cause := range found.Causes {
			for _, fix := range cause.Fixes {
				fixes[fix] = true
			}
		}
		for _, g := range found.Groups[:20] {
			for _, fix := range g.Fixes {
				fixes[fix] = true
			}
		}
		isDeclared := false
		for fix := range fixes {
			if fix.Config == "" {
				continue
			}
			for _, function := range pasted(t, file, fix.Config).Classification.Functions {
				isDeclared = isDeclared || function.Name.Schema == "s" && function.Name.Name == "f: #"
			}
			if fix.Exposes == "" {
				t.Errorf("%s does not say what it exposes", fix.Config)
			}
		}
		if !isDeclared {
			t.Error("no fix declares the function")
		}
	}
}

func TestAPastedFixSettlesItsCause(t *testing.T) {
	for _, stored := range [][]store.Group{
		ormEvents()[4:],
		{denied("purpose_forbidden", 1, "SELECT * FROM tokens", "tokens.hash", "tokens.ip")},
		{denied("purpose_forbidden", 1, `SELECT "it's ${HOME}: #" FROM users, tokens LIMIT $1`, "users.salt", "tokens.ip")},
		{copyInto("log.line", "{log: {columns: {line: pii}}}")},
		{copyInto("s.export", "{s.export: {optional: true, default: pii}}")},
	} {
		for _, fix := range report.Build(load(t, tracker), stored, nil).Causes[0].Fixes {
			if after := report.Build(pasted(t, tracker, fix.Config), stored, nil); len(after.Causes) > 0 {
				t.Errorf("%sleaves %s", fix.Config, after.Causes[0].Summary)
			}
		}
	}
}

func TestWritesForPeopleWithoutConsentGetAnEntryEach(t *testing.T) {
	events := []store.Group{
		denied("consent_missing", 2, "INSERT INTO tokens (user_id, ip) VALUES (?, ?)", "tokens.ip"),
		denied("consent_missing", 1, "UPDATE tokens SET ip = ?", "tokens.ip"),
	}
	for i := range events {
		events[i].Hint = "A write may give a masked cell the mask that it reads as, which changes nothing."
	}
	found := report.Build(load(t, tracker), events, nil)
	wantCauses(t, found, "3 in 2: app under marketing writes data of people who have not consented")
	fix := found.Causes[0].Fixes[1].Config
	if strings.Count(fix, "- {like: ") != 2 || strings.Count(fix, "purpose: contractual") != 2 {
		t.Errorf("want a like for each write:\n%s", fix)
	}
	wantCauses(t, report.Build(pasted(t, tracker, fix), events, nil))
}

func TestAListOfPeopleToLeaveOutGetsItsKey(t *testing.T) {
	const file = tracker + "  '\"Opted out\"': {subject: email, default: pii}\n"
	var stored []store.Group
	for _, user := range []string{"app", "mailer"} {
		g := denied("unfilterable", 1, `SELECT email FROM users EXCEPT SELECT email FROM "Opted out"`, "users.email", `"Opted out".email`)
		g.DBUser, g.Hint = user, `If that table lists people to leave out, say so in the configuration: tables: {"Opted out": {suppression: true}}. If not, {…}.`
		stored = append(stored, g)
	}
	causes := report.Build(load(t, file), stored, nil).Causes
	if len(causes) != 1 || !strings.Contains(causes[0].Summary, `exclude people by rows of "Opted out"`) {
		t.Fatalf("got %+v", causes)
	}
	if after := report.Build(pasted(t, file, causes[0].Fixes[0].Config), stored, nil); len(after.Causes) != 0 || after.Resolved != 2 {
		t.Errorf("with the fix: %+v", after)
	}
}

func TestNoEntryOpensATableOfPeople(t *testing.T) {
	stored := []store.Group{denied("purpose_forbidden", 1, "SELECT password FROM users", "users.password")}
	const rule, users = "clients: [{user: app, purpose: marketing}]\ntables:\n", "  users: {subject: id, columns: {password: confidential}}\n"
	for file, isOffered := range map[string]bool{
		rule + users: true,
		rule + users + "people: {user: {id: users.id}}":                                    false,
		rule + users + "  notes: {subject: {via: [a, b], references: [users.a, users.b]}}": false,
	} {
		if fixes := fmt.Sprint(report.Build(load(t, file), stored, nil).Causes[0].Fixes); strings.Contains(fixes, "tables: [users]") != isOffered {
			t.Errorf("%s\ngot %s", file, fixes)
		}
	}
}
