// Package report groups denied and observed statements, and works out the configuration that would
// resolve each group. It does no I/O.
package report

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// Group is the events that one client caused for one reason with one shape of statement.
type Group struct {
	store.Group
	Fixes []Fix `json:"fixes"` // alternatives
}

// Fix is one way to resolve a group.
type Fix struct {
	Advice string `json:"advice"`
	Config string `json:"config"` // YAML to merge into the file, or "" if the remedy lies elsewhere
}

// Build merges the store's groups by the shape of their statements, and adds the fixes that they need
// under cfg. The most frequent comes first.
func Build(cfg *config.Config, stored []store.Group) []Group {
	groups := mergeShapes(stored)
	slices.SortStableFunc(groups, func(a, b Group) int { return cmp.Compare(b.Rejected+b.Observed, a.Rejected+a.Observed) })
	advisor := newAdvisor(cfg, groups)
	for i := range groups {
		groups[i].Fixes = advisor.fixes(&groups[i])
	}
	return groups
}

func mergeShapes(stored []store.Group) []Group {
	groups := []Group{}
	index := map[[6]string]int{}
	for _, g := range stored {
		g.Columns = append([]string{}, g.Columns...)
		slices.Sort(g.Columns)
		g.Statement = shape(g.Statement)
		identity := [...]string{
			g.DBUser, g.ApplicationName, g.Purpose, g.Reason,
			strings.Join(g.Columns, "\x00"), strings.ToLower(strings.ReplaceAll(g.Statement, " ", "")),
		}
		i, seen := index[identity]
		if !seen {
			index[identity] = len(groups)
			groups = append(groups, Group{Group: g})
			continue
		}
		groups[i].Rejected += g.Rejected
		groups[i].Observed += g.Observed
		if g.Last.After(groups[i].Last) {
			groups[i].Last, groups[i].Hint = g.Last, g.Hint
		}
	}
	return groups
}

var (
	parameter    = regexp.MustCompile(`\B\$\d+`)
	constantList = regexp.MustCompile(`\?(?: ?, ?-?\?)+`)
	rowList      = regexp.MustCompile(`\(\?\)(?: ?, ?\(\?\))+`)
)

// shape makes statements equal that differ in their parameters or in the length of a list of constants.
// The log has already replaced each literal with a question mark.
func shape(statement string) string {
	statement = parameter.ReplaceAllString(strings.TrimRight(statement, "; "), "?")
	return rowList.ReplaceAllString(constantList.ReplaceAllString(statement, "?"), "(?)")
}
