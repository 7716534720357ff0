package importer

import (
	"cmp"
	"slices"
)

// Role is what a column is read as.
type Role string

// The columns of our own format.
const (
	subjectID    Role = "subject_id"
	purposeName  Role = "purpose"
	scopeName    Role = "scope"
	grantedAt    Role = "granted_at"
	withdrawnAt  Role = "withdrawn_at"
	expiresAt    Role = "expires_at"
	source       Role = "source"
	termsVersion Role = "terms_version"
	consentID    Role = "consent_id"
)

// The columns of other systems.
const (
	status       Role = "status"         // a word, such as unsubscribed
	optIn        Role = "opt_in"         // true is a yes, false a no
	optOut       Role = "opt_out"        // true or a date is a no
	optOutReason Role = "opt_out_reason" // any text tells of a no
	optInDate    Role = "opt_in_date"
	confirmedAt  Role = "confirmed_at"
	confirmed    Role = "confirmed"     // false is not a yes
	doubleOptIn  Role = "double_opt_in" // false is not a yes, unless a status says so
	bounced      Role = "bounced"       // true, a date or a text is not a yes
	createdAt    Role = "created_at"    // dates a yes that has no date of its own
	changedAt    Role = "changed_at"    // dates a no that has none
	tags         Role = "tags"          // only a word for no counts
	other        Role = "other"         // about another purpose or channel
	notRead      Role = "not_read"
)

// Roles that a heading suggests, and that the rest of the file settles.
const (
	enabled Role = "enabled" // of the subscription, or of an account
	unsure  Role = "unsure"
	unknown Role = "unknown"
)

// Roles returns those that a user can give to a column.
func Roles() []Role {
	return []Role{subjectID, purposeName, scopeName, grantedAt, withdrawnAt, expiresAt, source, termsVersion, consentID,
		status, optIn, optOut, tags, other}
}

var meanings = map[Role]string{
	status:       "status",
	optIn:        "opt_in: true is a yes, false a no",
	optOut:       "opt_out: true or a date is a no",
	optOutReason: "the reason for a no",
	optInDate:    "the date of a yes",
	confirmedAt:  "the date on which a yes was confirmed",
	confirmed:    "confirmed: false is neither yes nor no",
	doubleOptIn:  "confirmed: false is neither yes nor no, unless a status says yes",
	bounced:      "bounced or pending: neither yes nor no",
	createdAt:    "the date of a yes that has no other",
	changedAt:    "the date of a no that has no other",
	tags:         "tags: only a word for no counts",
	other:        "not read: about another purpose or channel",
}

// Meaning puts the role in words. It returns "" for a column that is passed over.
func (r Role) Meaning() string {
	if r == notRead {
		return ""
	}
	return cmp.Or(meanings[r], string(r))
}

// decides reports whether the column's cells say who consents and who does not.
func (r Role) decides() bool { return r == status || r == optIn || r == optOut || r == withdrawnAt }

// answers reports whether the column's cells bear on who consents.
func (r Role) answers() bool {
	return r.decides() || slices.Contains([]Role{optOutReason, optInDate, confirmedAt, confirmed, doubleOptIn, bounced, enabled, unsure}, r)
}

// aliases are the further headings of our own columns.
var aliases = map[Role][]string{
	subjectID:    {"subject", "data subject", "data subject id", "user id", "customer id", "person id", "email", "email address"},
	purposeName:  {"purpose name", "consent purpose", "processing purpose"},
	scopeName:    {"consent scope"},
	grantedAt:    {"granted", "granted on", "date granted", "grant date", "given at", "consented at", "consent date", "opt-in date"},
	withdrawnAt:  {"withdrawn", "withdrawn on", "date withdrawn", "withdrawal date", "revoked", "revoked at", "opt-out date"},
	expiresAt:    {"expires", "expires on", "expiry", "expiry date", "expiration", "expiration date", "valid until"},
	source:       {"consent source"},
	termsVersion: {"terms", "version of terms"},
	consentID:    {"consent uuid"},
}

func isAlias(heading string, of Role) bool {
	return slices.ContainsFunc(aliases[of], func(alias string) bool { return fold(alias) == fold(heading) })
}
