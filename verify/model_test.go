//go:build verify

package verify

import (
	"fmt"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
)

// The model repeats the documented policy, and shares no code with the product.

type property string

const (
	withdrawnIsInvalid property = "1: a withdrawn consent is never valid"
	classesAreLimited  property = "2: a purpose reaches its classes and no others"
	consentIsRequired  property = "3: a statement that needs consent is refused without it"
	expiredIsInvalid   property = "4: an expired consent is invalid"
	independence       property = "5: consents are independent"
	lawfulBasis        property = "Art. 6: each use has a basis that needs no consent, or a valid consent"
	consentIsOnRecord  property = "Art. 7: each consent has its grant time, and withdrawal is final"
)

var (
	everyClass = []string{"pii", "sensitive", "phi", "pci", "financial", "confidential"}
	classesOf  = map[string][]string{
		"marketing": {"pii"}, "analytics": {"pii", "financial"}, "contractual": everyClass, "legal_obligation": everyClass,
		"vital_interests": {"pii", "sensitive", "phi", "pci"}, "public_task": {"pii", "sensitive", "phi"},
		"research": {"pii", "sensitive", "phi"}, "security": everyClass,
	}
	consentPurposes = []string{"marketing", "research"}
	subjects        = []string{"ann", "bob"}
	scopes          = []catalog.Scope{"all_data", "contact_info", "analytics_only"}
)

// column is one of the table people. Its value is always the subject's id.
type column struct {
	name, class string
	scope       catalog.Scope // that covers it besides all_data
}

var (
	email  = column{"email", "pii", "contact_info"}
	clicks = column{"clicks", "pii", "analytics_only"}
	// selections are what the queries touch.
	selections = [][]column{
		{email}, {email, clicks}, {{name: "name", class: "pii"}}, {{name: "faith", class: "sensitive"}}, {{name: "diagnosis", class: "phi"}},
		{{name: "card", class: "pci"}}, {{name: "salary", class: "financial"}}, {{name: "notes", class: "confidential"}},
	}
)

// tick is the model's time. It starts at 1, so that 0 can mean never.
type tick int

func (t tick) time() time.Time { return time.Date(2030, 1, int(t), 0, 0, 0, 0, time.UTC) }

type consent struct {
	id, subject, purpose        string
	scope                       catalog.Scope
	granted, expires, withdrawn tick
}

func (c consent) String() string {
	return fmt.Sprintf("%s/%s/%s granted %d, expires %d, withdrawn %d", c.subject, c.purpose, c.scope, c.granted, c.expires, c.withdrawn)
}

type model struct {
	now      tick
	consents []consent
}

func (m *model) expired(c consent) bool { return c.expires != 0 && m.now >= c.expires }
func (m *model) valid(c consent) bool   { return c.withdrawn == 0 && !m.expired(c) }

func (m *model) withdraw(i int) {
	if m.consents[i].withdrawn == 0 {
		m.consents[i].withdrawn = m.now
	}
}

// covered reports whether each column has a consent of the subject that counts.
func (m *model) covered(subject, purpose string, columns []column, counts func(consent) bool) bool {
	return !slices.ContainsFunc(columns, func(touched column) bool {
		return !slices.ContainsFunc(m.consents, func(c consent) bool {
			return c.subject == subject && c.purpose == purpose && (c.scope == "all_data" || c.scope == touched.scope) && counts(c)
		})
	})
}

func permits(purpose string, columns []column) bool {
	return !slices.ContainsFunc(columns, func(c column) bool { return !slices.Contains(classesOf[purpose], c.class) })
}

// judgeReason returns the property that is violated by denying columns to a purpose for the wrong reason.
func judgeReason(purpose string, columns []column, reason string) []property {
	switch permitted := permits(purpose, columns); {
	case !permitted && reason != "purpose_forbidden":
		return []property{classesAreLimited}
	case permitted && !slices.Contains([]string{"consent_missing", "consent_withdrawn", "consent_expired", "scope_exceeded"}, reason):
		return []property{independence}
	}
	return nil
}

// judge returns the properties that are violated by serving, or not serving, a subject's columns for a purpose.
func (m *model) judge(subject, purpose string, columns []column, served bool) []property {
	permitted := permits(purpose, columns)
	needsConsent := slices.Contains(consentPurposes, purpose)
	switch {
	case served == (permitted && (!needsConsent || m.covered(subject, purpose, columns, m.valid))):
		return nil
	case !permitted || !needsConsent:
		return []property{classesAreLimited}
	case !served:
		return []property{independence}
	case m.covered(subject, purpose, columns, func(c consent) bool { return c.withdrawn == 0 }):
		return []property{expiredIsInvalid, consentIsRequired, lawfulBasis}
	case m.covered(subject, purpose, columns, func(consent) bool { return true }):
		return []property{withdrawnIsInvalid, consentIsRequired, lawfulBasis}
	}
	return []property{consentIsRequired, lawfulBasis}
}
