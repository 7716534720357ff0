package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// Filtered is the reason of an observed statement whose rows would have been limited.
const Filtered enforce.Reason = "filtered"

var alreadyResolved = []Fix{{Advice: "The configuration resolves this already."}}

type advisor struct {
	policy    *enforce.Policy
	limits    config.Limits
	tables    map[string]catalog.Table
	proposals map[client]*proposal
}

func newAdvisor(cfg *config.Config, groups []Group) *advisor {
	a := &advisor{cfg.Policy, cfg.Limits, map[string]catalog.Table{}, map[client]*proposal{}}
	for _, table := range cfg.Classification.Tables {
		a.tables[table.Name.String()] = table
	}
	byClient := map[client][]*Group{}
	for i := range groups {
		c := a.client(&groups[i])
		byClient[c] = append(byClient[c], &groups[i])
	}
	for c, own := range byClient {
		a.proposals[c] = a.propose(own)
	}
	return a
}

// fixes returns the alternative ways to resolve a group. Words in capitals are for the DBA to fill in.
func (a *advisor) fixes(g *Group) []Fix {
	switch enforce.Reason(g.Reason) {
	case enforce.PurposeMissing:
		return a.givePurpose(g)
	case enforce.PurposeNotAllowed:
		return a.allowPurpose(g)
	case enforce.PurposeForbidden:
		return a.permitClasses(g)
	case enforce.PurposeUnknown:
		return a.definePurpose(g)
	case enforce.SubjectRequired, enforce.Unfilterable:
		return a.findSubject(g)
	case enforce.Unclassified:
		return a.classify(g)
	case enforce.Unanalyzable:
		if isClientCode(g) {
			return a.admitClientCode(g)
		}
		return a.declareFunction(g)
	case enforce.ScopeExceeded:
		return a.widenScope(g)
	case enforce.LimitExceeded:
		return a.raiseLimit(g)
	case enforce.Declassifies:
		return []Fix{{
			"Give the column that is written the class of the one that is read.",
			"tables:\n  TABLE:\n    columns:\n      COLUMN: CLASS\n",
		}}
	case enforce.ConsentMissing, enforce.ConsentWithdrawn, enforce.ConsentExpired:
		return []Fix{{Advice: "Nothing to configure: the person has no valid consent. If they give one, record it with `consentproxy consent grant`."}}
	case Filtered:
		return []Fix{{Advice: "Nothing to configure: once enforced, this reaches only the people who consent. Record the existing consents first."}}
	case enforce.StoreUnavailable:
		return []Fix{{Advice: "Nothing to configure: the proxy could not read the consents. Its log says why."}}
	}
	return []Fix{}
}

func (a *advisor) givePurpose(g *Group) []Fix {
	p := a.proposals[a.client(g)]
	if given := a.policy.Purpose(p.current.Purpose); given != nil {
		if a.suffices(given, g) {
			return alreadyResolved
		}
		return []Fix{{Advice: fmt.Sprintf("The rule on line %d now gives this client %s, which is not enough for this statement; %s is.",
			p.current.Line, given.Name, a.purposesFor(p.current, g)[0].Name)}}
	}
	advice := "Give the client the purpose that it really serves."
	if len(p.alternatives) > 0 {
		advice += " These would also do: " + strings.Join(p.alternatives, ", ") + "."
	}
	return []Fix{a.ruleFix(g, advice)}
}

func (a *advisor) allowPurpose(g *Group) []Fix {
	purpose, rule := a.policy.Purpose(g.Purpose), a.policy.Rule(g.DBUser, g.ApplicationName)
	switch {
	case purpose == nil:
		return a.definePurpose(g)
	case rule.Purpose == purpose.Name || slices.Contains(rule.Allow, purpose.Name):
		return alreadyResolved
	}
	return []Fix{a.ruleFix(g, "Let the client claim "+purpose.Name+".")}
}

func (a *advisor) definePurpose(g *Group) []Fix {
	if a.policy.Purpose(g.Purpose) != nil {
		return alreadyResolved
	}
	return []Fix{{
		"Correct the name in the client, or define the purpose.",
		"purposes:\n  NEW_PURPOSE: {basis: 6(1)(a), needs_consent: true, classes: [pii]}\n",
	}}
}

func (a *advisor) lacksAuditAccess(g *Group) bool {
	return namesAuditView(g.Statement) && !slices.Contains(a.policy.AuditReaders, g.DBUser)
}

func (a *advisor) permitClasses(g *Group) []Fix {
	purpose, classes := a.policy.Purpose(g.Purpose), a.classes(g)
	switch {
	case a.lacksAuditAccess(g):
		return []Fix{{"Let the client read the audit views.", "audit:\n  readers: " + list(union(a.policy.AuditReaders, g.DBUser)) + "\n"}}
	case classes == nil:
		return []Fix{{Advice: "The configuration classifies none of these columns by name; follow the hint."}}
	case purpose == nil:
		return a.givePurpose(g)
	case a.suffices(purpose, g):
		return alreadyResolved
	case strings.Contains(g.Hint, "`statements:`"): // SET would not help
		return []Fix{{Advice: "Correct the entry that the hint names, or put a narrower one above it."}}
	}
	return []Fix{a.claimAnother(g), {
		fmt.Sprintf("If %s really needs this data, widen it for every client.", purpose.Name),
		fmt.Sprintf("purposes:\n  %s: {classes: %s}\n", key(purpose.Name), list(union(purpose.Classes, classes...))),
	}}
}

func (a *advisor) claimAnother(g *Group) Fix {
	current := a.proposals[a.client(g)].current
	name := a.purposesFor(current, g)[0].Name
	advice := fmt.Sprintf("Have the client run this under `SET consent.purpose = '%s'`, if that is its purpose.", name)
	if a.policy.Rules == nil || current.Purpose == name || slices.Contains(current.Allow, name) {
		return Fix{Advice: advice}
	}
	return a.ruleFix(g, advice)
}

func (a *advisor) declareFunction(g *Group) []Fix {
	declare := Fix{
		"If the cause is a function, declare what it touches.",
		"functions:\n  SCHEMA.FUNCTION: {touches: [TABLE.COLUMN]}\n",
	}
	if g.Purpose == "" {
		return append([]Fix{declare}, a.givePurpose(g)...)
	}
	return []Fix{declare, a.claimAnother(g)}
}

// isClientCode goes by the hint, since the denial shares its reason with all that cannot be analysed.
func isClientCode(g *Group) bool {
	return enforce.Reason(g.Reason) == enforce.Unanalyzable && strings.Contains(g.Hint, "`client_code: deny`")
}

func (a *advisor) deniesClientCode(rule enforce.Rule) bool {
	return *cmp.Or(rule.DenyClientCode, &a.policy.DenyClientCode)
}

func (a *advisor) admitClientCode(g *Group) []Fix {
	current := a.proposals[a.client(g)].current
	if !a.deniesClientCode(current) || g.Purpose == "" && a.policy.Purpose(current.Purpose).Unrestricted() {
		return alreadyResolved
	}
	return []Fix{
		{Advice: "Install the code under an unrestricted purpose, as a migration would, and have the client only use it."},
		a.ruleFix(g, "If the client must write code of its own, have that analysed."),
	}
}

func (a *advisor) findSubject(g *Group) []Fix {
	var fixes []Fix
	if enforce.Reason(g.Reason) == enforce.SubjectRequired {
		fixes = append(fixes, Fix{Advice: "Have the client set consent.subject."})
		if a.proposals[a.client(g)].current.RequireSubject {
			fixes = append(fixes, a.ruleFix(g, "Drop require_subject, so that the client reaches everyone who consents."))
		}
	}
	lines := tableLines(a.columns(g), "", func(c column) string {
		if c.class.Protected() && !namesAuditView(c.table) && (c.subject == catalog.NoSubject || c.subject == catalog.SubjectSession) {
			return "subject: COLUMN   # or {via: COLUMN, references: TABLE.COLUMN}"
		}
		return ""
	})
	if lines != "" {
		fixes = append(fixes, Fix{"Name the column that says whose each row is.", lines})
	}
	if fixes == nil {
		return []Fix{{Advice: "The tables have their subjects now. If this recurs, the cause is in the statement or a missing grant: follow the hint."}}
	}
	return fixes
}

func (a *advisor) classify(g *Group) []Fix {
	lines := tableLines(a.columns(g), "columns", func(c column) string {
		if c.class != "" {
			return ""
		}
		return key(c.name) + ": pii"
	})
	if lines == "" || !a.policy.DenyUnclassified {
		return alreadyResolved
	}
	return []Fix{{"Classify the columns. Change pii to each one's real class: public, if it says nothing about a person.", lines}}
}

func (a *advisor) widenScope(g *Group) []Fix {
	fixes := []Fix{{Advice: "Ask the person for a consent whose scope covers these columns."}}
	lines := tableLines(a.columns(g), "columns", func(c column) string {
		if !c.class.Protected() {
			return ""
		}
		return fmt.Sprintf("%s: {class: %s, scopes: %s}", key(c.name), c.class, list(union(c.scopes, "SCOPE")))
	})
	if lines != "" {
		fixes = append(fixes, Fix{"If the scope that they agreed to is meant to cover the columns, list it.", lines})
	}
	return fixes
}

func (a *advisor) raiseLimit(g *Group) []Fix {
	const mebibyte = 1 << 20
	doubled := func(bytes int64) int64 { return max(1, 2*bytes/mebibyte) }
	line := fmt.Sprintf("statement_size: %dMiB", min(doubled(a.limits.StatementBytes), sqltext.MaxBytes/mebibyte))
	if strings.Contains(g.Hint, "depth") {
		line = fmt.Sprintf("depth: %d", min(2*a.limits.Depth, sqltext.MaxDepth))
	} else if strings.Contains(g.Hint, "memory") {
		line = fmt.Sprintf("memory: %dMiB", doubled(a.limits.MemoryBytes))
	}
	return []Fix{{Advice: "Split the statement."}, {"Raise the limit.", "limits:\n  " + line + "\n"}}
}
