package proxy

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/plan"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/wire"
)

// usualNeeds remembers which privileges the filters of each role's sessions have needed. A new session asks about those
// along with its settings, so that its first statement need not wait. No answer is kept from one session for another.
type usualNeeds struct {
	mu       sync.Mutex
	snapshot *catalog.Snapshot // that the needs belong to
	byRole   map[string]roleNeeds
}

type roleNeeds struct {
	consents bool
	columns  []plan.Need
}

// mostUsualColumns bounds the work of a login.
const mostUsualColumns = 32

func (u *usualNeeds) of(snapshot *catalog.Snapshot, role string) roleNeeds {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !classifyAlike(u.snapshot, snapshot) {
		return roleNeeds{}
	}
	return u.byRole[role]
}

func (u *usualNeeds) add(snapshot *catalog.Snapshot, role string, more roleNeeds) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !classifyAlike(u.snapshot, snapshot) {
		u.snapshot, u.byRole = snapshot, map[string]roleNeeds{}
	}
	needs := u.byRole[role]
	for _, need := range more.columns {
		if isPlain(need.Relation.Namespace) && !slices.Contains(needs.columns, need) {
			needs.columns = append(slices.Clip(needs.columns), need)
		}
	}
	u.byRole[role] = roleNeeds{needs.consents || more.consents, needs.columns[max(0, len(needs.columns)-mostUsualColumns):]}
}

// loginGrants is what a session has asked at login about its role's usual needs.
type loginGrants struct {
	snapshot *catalog.Snapshot
	asked    time.Time
	columns  []plan.Need // those that the role may read; complete once the login is
	consents chan bool   // whether it may read the consents; nil if that was not asked
}

// loginGrantsLast is how long the answers are used. A session that waits in a pool asks again.
const loginGrantsLast = 5 * time.Second

// askAtLogin sends the questions, and does not wait.
func (g *grants) askAtLogin() (*loginGrants, error) {
	l := &loginGrants{snapshot: g.catalog.Snapshot(), asked: time.Now()}
	needs := g.usual.of(l.snapshot, g.client.user)
	if needs.consents && classifyAlike(g.objects.installed.Load(), l.snapshot) {
		ctx, role, answer := g.server.conn.Context(), g.client.user, make(chan bool, 1)
		l.consents = answer
		go func() { answer <- g.store.CanFilter(ctx, role) }()
	}
	if needs.columns == nil {
		return l, nil
	}
	tests := make([]string, len(needs.columns))
	for i, need := range needs.columns {
		test := fmt.Sprintf("pg_catalog.has_any_column_privilege(%d::pg_catalog.oid, 'SELECT')", need.Relation.OID)
		if column := need.Relation.Column(need.Column); column != nil {
			test = fmt.Sprintf("pg_catalog.has_column_privilege(%d::pg_catalog.oid, (%d)::pg_catalog.int2, 'SELECT')", need.Relation.OID, column.Number)
		}
		tests[i] = test + " AND pg_catalog.has_schema_privilege(pg_catalog.to_regnamespace(" + sqltext.Literal(sqltext.Quote(need.Relation.Namespace)) + "), 'USAGE')"
	}
	return l, g.server.runHidden("SELECT "+strings.Join(tests, ", "), nil, &wire.Reply{Hide: true, Row: func(values [][]byte) {
		for i, need := range needs.columns {
			if i < len(values) && string(values[i]) == "t" {
				l.columns = append(l.columns, need)
			}
		}
	}})
}

func (l *loginGrants) isRecent() bool { return l != nil && time.Since(l.asked) < loginGrantsLast }

func (l *loginGrants) covers(need plan.Need) bool {
	return l.isRecent() && slices.Contains(l.columns, need)
}

// coversConsents waits for the store's answer, which counts once.
func (l *loginGrants) coversConsents() bool {
	if !l.isRecent() || l.consents == nil {
		return false
	}
	answer := l.consents
	l.consents = nil
	return <-answer
}
