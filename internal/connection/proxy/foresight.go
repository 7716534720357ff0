package proxy

import (
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// expectedValue is the value that a setting should have.
type expectedValue struct {
	text    string
	isKnown bool
}

// foresight is what the purpose and the subject will be, as far as the assignments that have been sent tell. It saves
// waiting for the server's word, and never replaces it: whatever is decided on it goes behind a guard.
type foresight struct {
	settings   [2]foreseenSetting // by claimSetting
	wasRefuted atomic.Bool        // set by the goroutine that reads the server
}

type foreseenSetting struct {
	next        expectedValue // for the next statement of this batch
	committed   expectedValue // for when no transaction is open
	uncommitted bool          // it was changed in a transaction whose end has not been seen
}

// noteRead follows the server's answer.
func (f *foresight) noteRead(purpose, subject string, uncommitted bool) {
	for i, text := range [...]string{purposeOfClaim: purpose, subjectOfClaim: subject} {
		s := &f.settings[i]
		if s.next = (expectedValue{text, true}); !uncommitted || !s.uncommitted {
			s.committed, s.uncommitted = s.next, false
		}
	}
}

// noteChange follows a statement that may change settings. Without assignments, it may have changed anything.
func (f *foresight) noteChange(assignments []assignment) {
	if assignments == nil {
		f.settings = [2]foreseenSetting{{uncommitted: true}, {uncommitted: true}}
	}
	for _, a := range assignments {
		s := &f.settings[a.setting]
		if s.next, s.uncommitted = a.value, true; !a.isLocal {
			s.committed = expectedValue{}
		}
	}
}

// notePossibleUndo follows the end of a transaction, or of a batch whose assignments may have failed.
func (f *foresight) notePossibleUndo() {
	for i := range f.settings {
		if s := &f.settings[i]; s.uncommitted {
			s.next = expectedValue{}
		}
	}
}

// noteIdle follows the server's word that no transaction is open.
func (f *foresight) noteIdle() {
	for i := range f.settings {
		s := &f.settings[i]
		s.next, s.uncommitted = s.committed, false
	}
}

// claim returns the values that the next statement should find, if both are known.
func (f *foresight) claim(isUTF8 bool) (purpose, subject string, ok bool) {
	if f.wasRefuted.Swap(false) {
		f.noteChange(nil)
	}
	p, s := f.settings[purposeOfClaim].next, f.settings[subjectOfClaim].next
	return p.text, s.text, p.isKnown && s.isKnown && (isUTF8 || sqltext.IsASCII(p.text) && sqltext.IsASCII(s.text))
}

const (
	guardFailure = "settings not as consentproxy expects"
	// guardSQL fails, by asking for a setting that does not exist, unless the purpose and the subject are $1 and $2.
	guardSQL = `SELECT pg_catalog.current_setting(CASE
	WHEN COALESCE(pg_catalog.current_setting('consent.purpose', true), '') OPERATOR(pg_catalog.=) $1::pg_catalog.text
	AND COALESCE(pg_catalog.current_setting('consent.subject', true), '') OPERATOR(pg_catalog.=) $2::pg_catalog.text
	THEN 'server_version' ELSE '` + guardFailure + `' END)`
)

// sendGuard has the server skip the rest of the batch, unless its settings have these values.
func (f *foresight) sendGuard(server *backend, purpose, subject string) error {
	onError := func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
		if !strings.Contains(response.Message, guardFailure) {
			return response
		}
		f.wasRefuted.Store(true)
		return &pgproto3.ErrorResponse{
			Severity: response.Severity, SeverityUnlocalized: response.SeverityUnlocalized, Code: "40001",
			Message: messagePrefix + "consent.purpose or consent.subject has changed other than by the session's statements",
			Hint:    "The statement has not run. Try the transaction again.",
		}
	}
	return server.runHidden(guardSQL, onError, nil, []byte(purpose), []byte(subject))
}
