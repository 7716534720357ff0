// Package report finds the causes of denied and observed statements, and works out the configuration that would
// settle each. It does no I/O.
package report

import (
	"cmp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/sql/like"
)

// The reasons of an observed statement that enforcement would not deny.
const (
	Filtered enforce.Reason = "filtered" // its rows would be limited
	Masked   enforce.Reason = "masked"   // the event's columns would be masked
)

// Report is what the audit log's denials and observations come to. Each list has the most frequent first.
type Report struct {
	Causes   []Cause  `json:"causes"`
	Masked   []Effect `json:"masked"`
	Filtered []Effect `json:"filtered"`
	Resolved int64    `json:"resolved"` // events that the configuration has settled since
	Groups   []Group  `json:"groups"`
}

// Group is the events that one client caused for one reason with one shape of statement.
type Group struct {
	store.Group
	Fixes []Fix `json:"fixes"` // alternatives

	digest     like.Digest // equal for the statements that one `like` matches
	function   string      // the one that keeps it from being analysed, if that is known
	isAnalysed bool        // it was not then, and is now
}

func (g *Group) events() int64 { return g.Rejected + g.Observed }

// Fix is one way to settle a cause or a group.
type Fix struct {
	Advice  string `json:"advice"`
	Config  string `json:"config"`  // YAML to merge into the file, or "" if the remedy lies elsewhere
	Exposes string `json:"exposes"` // what Config opens, and to whom
}

// Build merges the store's groups by the shape of their statements, and finds their causes and fixes under cfg.
// Without an Explainer, no cause names a function.
func Build(cfg *config.Config, stored []store.Group, explain Explainer) Report {
	groups := mergeShapes(stored)
	slices.SortStableFunc(groups, func(a, b Group) int { return cmp.Compare(b.events(), a.events()) })
	if explain != nil {
		findFunctions(groups, explain)
	}
	advisor := newAdvisor(cfg, groups)
	for i := range groups {
		groups[i].Fixes = advisor.fixes(&groups[i])
	}
	report := Report{Groups: groups, Masked: effects(groups, Masked), Filtered: effects(groups, Filtered)}
	report.Causes, report.Resolved = advisor.causes(groups)
	return report
}

func mergeShapes(stored []store.Group) []Group {
	groups := []Group{}
	index := map[[6]string]int{}
	for _, g := range stored {
		g.Columns = append([]string{}, g.Columns...)
		slices.Sort(g.Columns)
		g.Statement = shape(g.Statement)
		digest := like.DigestOf(g.Statement, false)
		identity := [...]string{g.DBUser, g.ApplicationName, g.Purpose, g.Reason, strings.Join(g.Columns, "\x00"), string(digest[:])}
		i, seen := index[identity]
		if !seen {
			index[identity] = len(groups)
			groups = append(groups, Group{Group: g, digest: digest})
			continue
		}
		groups[i].add(&g)
	}
	return groups
}

// add counts another group's events in.
func (g *Group) add(other *store.Group) {
	g.Rejected += other.Rejected
	g.Observed += other.Observed
	if other.Last.After(g.Last) {
		g.Last, g.Hint, g.PolicyVersion = other.Last, other.Hint, other.PolicyVersion
	}
}
