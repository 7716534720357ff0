package enforce

// Reason is the code that says why a statement was denied.
type Reason string

// The reason codes.
const (
	PurposeMissing    Reason = "purpose_missing"
	PurposeNotAllowed Reason = "purpose_not_allowed" // for this client
	PurposeForbidden  Reason = "purpose_forbidden"   // for this class
	PurposeUnknown    Reason = "purpose_unknown"
	SubjectRequired   Reason = "subject_required"
	ConsentMissing    Reason = "consent_missing"
	ConsentWithdrawn  Reason = "consent_withdrawn"
	ConsentExpired    Reason = "consent_expired"
	ScopeExceeded     Reason = "scope_exceeded"
	Unclassified      Reason = "unclassified"
	Unanalyzable      Reason = "unanalyzable"
	Unfilterable      Reason = "unfilterable"
	Declassifies      Reason = "declassifies"
	StoreUnavailable  Reason = "store_unavailable"
	LimitExceeded     Reason = "limit_exceeded"
)

// Denial is a refusal, in the words that the client sees. It never holds a column's value.
type Denial struct {
	Reason  Reason
	Message string
	Hint    string // the way out
}

// SQLState returns the error code that the client gets.
func (d *Denial) SQLState() string {
	switch d.Reason {
	case LimitExceeded:
		return "54000"
	case PurposeUnknown:
		return "22023"
	default:
		return "42501"
	}
}
