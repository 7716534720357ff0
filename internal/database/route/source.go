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
	Root   *schema.Relation
	Route  *Route
	Owners Owners // the snapshot that it is of
}

// The store has two views for each source, which their owner reads on the client's behalf. The column id of each has
// the type and collation of the Root's id. Both are in the schema consent.

// ConsentingView names the view of the people who have a row that meets Where, and whose no to the proxy is not later.
func (s *Source) ConsentingView() string { return s.view("consenting_") }

// AskedView names the view of the people who have any row in Table. Their stored consents do not count by themselves.
func (s *Source) AskedView() string { return s.view("asked_") }

// view names a view after all that defines it, so that proxies with different files never share one.
func (s *Source) view(prefix string) string {
	const longest = 40 // leaves room in an identifier
	definition := fmt.Sprint(s.Purpose, describe(s.Owners, s.Table), s.Where)
	if s.Since != nil {
		definition += s.Since.Name
	}
	return fmt.Sprintf("%s%.*s_%.4x", prefix, longest, s.Purpose, sha256.Sum256([]byte(definition)))
}

// PersonFunction names the function in the schema consent that returns the subject id of the one person whom a name
// fits, or NULL. Like a source's views, it is named after all that defines it.
func PersonFunction(owners Owners, all []People) string {
	definition := sha256.New()
	for _, people := range all {
		fmt.Fprint(definition, people.Name, describe(owners, people.Table))
		for _, alias := range people.Aliases {
			fmt.Fprint(definition, NamesOf(alias.Columns), describe(owners, alias.Table))
		}
	}
	return fmt.Sprintf("person_%.4x", definition.Sum(nil))
}

// describe spells a table and the way from its rows to their people.
func describe(owners Owners, table *schema.Relation) (hops []string) {
	for _, hop := range Hops(owners, table) {
		if hops = append(hops, Qualified(hop.Namespace, hop.Name)); owners.Owner(hop.OID) != nil {
			hops = append(hops, owners.Owner(hop.OID).String())
		}
	}
	return hops
}
