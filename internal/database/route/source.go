package route

import (
	"crypto/sha256"
	"fmt"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Source is a purpose's `consent_from`, in the schema's current names.
type Source struct {
	Purpose  string
	Table    *schema.Relation
	Where    *Condition
	Since    *schema.Column // nil if there is none
	Withdraw []Assignment   // bound, and in the current names
	// Root is the one table at which the routes of Table end, and Route the one that has the person's id there.
	Root  *schema.Relation
	Route *Route
}

// The store has two views for each source, which their owner reads on the client's behalf. The column id of each has
// the type and collation of the Root's id. Both are in the schema consent.

// ConsentingView names the view of the people who have a row that meets Where, and whose no to the proxy is not later.
func (s *Source) ConsentingView() string { return s.view("consenting_") }

// AskedView names the view of the people who have any row in Table. Their stored consents do not count by themselves.
func (s *Source) AskedView() string { return s.view("asked_") }

func (s *Source) view(prefix string) string {
	const longest = 48 // leaves room in an identifier
	if len(s.Purpose) <= longest {
		return prefix + s.Purpose
	}
	return fmt.Sprintf("%s%.40s_%.4x", prefix, s.Purpose, sha256.Sum256([]byte(s.Purpose)))
}

// PersonFunction names the store's function that returns the subject id of the one person whom a name fits, or NULL.
const PersonFunction = "consent.person"
