package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

func (a *advisor) masks(g *Group) bool {
	return cmp.Or(a.rule(g).Forbidden, a.policy.Forbidden) == enforce.MaskForbidden
}

func (a *advisor) lacksAuditAccess(g *Group) bool {
	return namesAuditView(g.Statement) && !slices.Contains(a.policy.AuditReaders, g.DBUser)
}

// deniedColumns returns the columns for which a group would be denied under the file as it is now.
func (a *advisor) deniedColumns(g *Group) []column {
	forbidden := forbiddenTo(a.policy.Purpose(g.Purpose), a.columns(g))
	if !a.masks(g) {
		return forbidden
	}
	// A denial under this very file shows that masks do not settle it, as where the condition is in a view.
	if used := testedOrWritten(g.Statement, forbidden); len(used) > 0 || g.PolicyVersion != a.version {
		return used
	}
	return forbidden
}

func (a *advisor) permitClasses(g *Group) []Fix {
	switch {
	case a.lacksAuditAccess(g):
		return []Fix{{
			"Let the client read the audit views.", "audit:\n  readers: " + list(union(a.policy.AuditReaders, g.DBUser)) + "\n",
			"To " + g.DBUser + ": the audit log.",
		}}
	case a.classes(g) == nil:
		return []Fix{{Advice: "The configuration classifies none of these columns by name; follow the hint."}}
	case a.policy.Purpose(g.Purpose) == nil:
		return a.givePurpose(g)
	}
	denied := a.deniedColumns(g)
	if len(denied) == 0 {
		return alreadyResolved
	}
	fixes := a.settleForbidden([]*Group{g}, denied)
	return slices.Insert(fixes, len(fixes)-1, a.claimAnother(g))
}

// settleForbidden returns the fixes for columns that one client's purpose may not use, the safest first.
func (a *advisor) settleForbidden(groups []*Group, denied []column) (fixes []Fix) {
	g := groups[0]
	if !a.masks(g) {
		fixes = append(fixes, a.maskFix(groups, denied))
	}
	fixes = append(fixes, a.statementFixes(groups, denied)...)
	return append(fixes, a.widenPurpose(a.policy.Purpose(g.Purpose), classesOf(denied)))
}

func (a *advisor) maskFix(groups []*Group, denied []column) Fix {
	g := groups[0]
	shapes := shapesOf(groups)
	remaining := 0
	for _, shape := range shapes {
		if slices.ContainsFunc(testedOrWritten(shape, denied), func(c column) bool { return isBlank(c.mask) }) {
			remaining++
		}
	}
	fix := Fix{"Mask what a purpose may not use.", "forbidden: mask\n", "Nothing: the application reads blanks."}
	if current := a.rule(g); current.Forbidden != "" {
		p := a.unchanged(g)
		p.rule.Forbidden = enforce.MaskForbidden
		fix.Advice, fix.Config = fix.Advice+" "+a.place(p), a.ruleLines(p.rule)
	}
	if remaining > 0 {
		fix.Advice += fmt.Sprintf(" A condition or a write may still be denied: that is %d of the %d shapes.", remaining, len(shapes))
	}
	if shown := a.someProtected(func(c *column) bool { return !isBlank(c.mask) }); shown != "" {
		fix.Exposes = "Blanks, and what their `mask` keys show of " + shown + "."
	}
	return fix
}

func isBlank(mask *catalog.Mask) bool { return mask == nil || mask.Kind == catalog.MaskValue }

func (a *advisor) widenPurpose(purpose *enforce.Purpose, classes []catalog.Class) Fix {
	opened := a.someProtected(func(c *column) bool { return slices.Contains(classes, c.class) })
	return Fix{
		fmt.Sprintf("If %s really needs this data, widen it for every client.", purpose.Name),
		fmt.Sprintf("purposes:\n  %s: {classes: %s}\n", key(purpose.Name), list(union(purpose.Classes, classes...))),
		fmt.Sprintf("To every client under %s, all %s data: %s.", purpose.Name, words(classes), opened),
	}
}

func (a *advisor) claimAnother(g *Group) Fix {
	if hasEntry(g) { // SET would not help
		return Fix{Advice: "Correct the entry that the hint names, or put a narrower one above it."}
	}
	current := a.proposals[a.client(g)].current
	name := a.purposesFor(current, g)[0].Name
	advice := fmt.Sprintf("Have the client run this under `SET consent.purpose = '%s'`, if that is its purpose.", name)
	if a.policy.Rules == nil || current.Allows(name) {
		return Fix{Advice: advice}
	}
	return a.ruleFix(g, advice)
}

func words(classes []catalog.Class) string {
	names := make([]string, len(classes))
	for i, class := range classes {
		names[i] = string(class)
	}
	return strings.Join(names, ", ")
}
