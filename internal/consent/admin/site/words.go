package site

import (
	"cmp"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

// Title turns a name in snake case into words.
func Title(name string) string {
	words := strings.Split(name, "_")
	for i, word := range words {
		if word == "ai" {
			words[i] = "AI"
		}
	}
	text := strings.Join(words, " ")
	if text == "" || text[0] < 'a' || text[0] > 'z' {
		return text
	}
	return strings.ToUpper(text[:1]) + text[1:]
}

// Number groups digits in thousands.
func Number(n int64) string { return message.NewPrinter(language.English).Sprint(n) }

var purposes = map[string]string{
	"marketing":        "Sending you news and offers.",
	"analytics":        "Understanding how our services are used.",
	"contractual":      "Providing what you have ordered or signed up for.",
	"legal_obligation": "Meeting our duties under the law.",
	"vital_interests":  "Protecting your life or someone else’s.",
	"public_task":      "Carrying out a task in the public interest.",
	"research":         "Using your data in research.",
	"security":         "Keeping our services and your account safe.",
}

// describePurpose returns "" for a purpose that the configuration adds.
func describePurpose(name string) string { return purposes[name] }

var scopes = map[catalog.Scope]string{
	catalog.AllData:              "All of your data that this purpose may use",
	catalog.ContactInfo:          "Only your contact details",
	catalog.AnalyticsOnly:        "Only data used for statistics",
	catalog.ContractualNecessity: "Only what your contract with us needs",
}

func describeScope(scope catalog.Scope) string { return cmp.Or(scopes[scope], Title(string(scope))) }

var reasons = map[enforce.Reason]string{
	enforce.PurposeMissing:    "No purpose given",
	enforce.PurposeNotAllowed: "Purpose not open to this client",
	enforce.PurposeForbidden:  "Purpose may not use this data",
	enforce.PurposeUnknown:    "Unknown purpose",
	enforce.SubjectRequired:   "No subject given",
	enforce.ConsentMissing:    "No consent",
	enforce.ConsentWithdrawn:  "Consent withdrawn",
	enforce.ConsentExpired:    "Consent expired",
	enforce.ScopeExceeded:     "Beyond the consent’s scope",
	enforce.Unclassified:      "Unclassified column",
	enforce.Unanalyzable:      "Could not be analysed",
	enforce.Unfilterable:      "Rows could not be filtered",
	enforce.Declassifies:      "Copies data to a less protected place",
	enforce.StoreUnavailable:  "Consent store unavailable",
	enforce.LimitExceeded:     "Over a limit",
	"filtered":                "Rows would be filtered",
	"masked":                  "Columns would be masked",
}

// DescribeReason puts a reason code in words.
func DescribeReason(code string) string { return cmp.Or(reasons[enforce.Reason(code)], Title(code)) }
