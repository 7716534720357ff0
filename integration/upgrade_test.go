package integration

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

// The column members.name was called full_name when it was classified.
const upgradeConfig = `
audit: {log: all, readers: [dpo]}
tables:
  members: {subject: email, erase: anonymize, columns: {email: {class: pii, scopes: [contact_info]}, full_name: pii}}
`

const headOfFormat1 = "8afec3da5c1bdc848698f80c48182f53021effe954c93a7c69a97f7743e38602"

// storeLayout describes the objects that migrations make.
const storeLayout = `
	SELECT concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull, CASE relkind WHEN 'i' THEN pg_get_indexdef(c.oid) END)
	FROM pg_class c JOIN pg_attribute ON attrelid = c.oid WHERE relnamespace = 'consent'::regnamespace AND attnum > 0 AND NOT attisdropped
	UNION SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = 'consent'::regnamespace
	UNION SELECT definition FROM pg_views WHERE schemaname = 'consent'
	UNION SELECT pg_get_triggerdef(t.oid) FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid WHERE relnamespace = 'consent'::regnamespace
	ORDER BY 1`

// The dump is never regenerated: it stands for what users have stored.
func TestStoreOfFormat1Opens(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, "")
	db.asSuperuser(t, readFile(t, "testdata/stores/format-1.sql"))
	p := db.serve(t, upgradeConfig)
	p.verifyLog(t, "--head", headOfFormat1)

	auditor := p.connect(t, login{user: auditorRole, purpose: "legal_obligation"})
	auditor.wantRows(`SELECT subject_id, purpose, scope, withdrawn_at IS NOT NULL, expires_at::date, source, terms_version FROM __consent_audit ORDER BY 1, 2, 3`,
		"ann@example.com|marketing|all_data|f|∅|signup-form|2026-01",
		"bob@example.com|marketing|all_data|t|∅|∅|∅",
		"eve@example.com|marketing|all_data|f|2021-01-01|legacy-crm|∅",
		"eve@example.com|research|all_data|t|∅|legacy-crm|∅",
		"zoë@example.com|marketing|contact_info|f|2999-01-01|∅|∅",
		"∅|marketing|all_data|t|∅|∅|∅")
	auditor.wantRows(`SELECT string_agg(event, ' ' ORDER BY seq) FROM __consent_events WHERE seq <= 20`,
		"granted pruned granted withdrawn erasure_requested granted granted withdrawn accessed accessed rejected rejected erasure_requested withdrawn erased erasure_requested erasure_exempted")
	wantContains(t, p.cli(t, "erasure", "list", "--json").ok(t), `"completed"`, `"exempt"`, "legal_claims", "bob@example.com")

	mailer := p.connect(t, login{purpose: "marketing"})
	mailer.wantRows("SELECT email FROM members ORDER BY id", "ann@example.com", "zoë@example.com")
	mailer.wantRows("SELECT name FROM members ORDER BY id", "Ann")
	p.connect(t, login{}).wantDenied("SELECT name FROM members", "purpose_missing")

	p.withdraw(t, p.grant(t, "bob@example.com", "marketing"))
	p.verifyLog(t, "--head", headOfFormat1)

	fresh := newDatabase(t, "").configure(t, "tables: {}")
	fresh.grant(t, "ann", "marketing")
	if diff := cmp.Diff(fresh.db.superuser(t).exec(storeLayout).Rows, db.superuser(t).exec(storeLayout).Rows); diff != "" {
		t.Errorf("a released migration has changed; add a new one instead (-new store +upgraded store):\n%s", diff)
	}
}
