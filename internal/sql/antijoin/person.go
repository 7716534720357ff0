package antijoin

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
)

// isShownWith reports whether the rows behind a change are visible whenever those of some people's scans are.
func (a *analysis) isShownWith(c *change, people []*scan) bool {
	j := newJoined(a.env.Schema, c.given)
	visible := slices.DeleteFunc(slices.Clone(people), func(s *scan) bool { return s.scopes == nil || !effects.Implies(s.scopes, c.scan.scopes) })
	for i := 0; i < len(visible) && a.env.Budget.Spend(len(j.scans)); i++ {
		if visible[i] == c.scan {
			return true
		}
		for _, other := range j.scans {
			if !slices.Contains(visible, other) && j.implies(visible[i], other) {
				visible = append(visible, other)
			}
		}
	}
	return false
}

// joined is some scans of people, and which of their columns are equal.
type joined struct {
	live   *schema.Schema
	scans  []*scan
	parent map[variable]variable // a union-find forest
}

func newJoined(live *schema.Schema, given *equalities) joined {
	j := joined{live: live, parent: map[variable]variable{}}
	for ; given != nil; given = given.next {
		for _, pair := range given.pairs {
			if left, right := j.root(pair[0]), j.root(pair[1]); left != right {
				j.parent[left] = right
			}
			for _, v := range pair {
				if v.scan != nil && v.scan.owner != nil && !slices.Contains(j.scans, v.scan) {
					j.scans = append(j.scans, v.scan)
				}
			}
		}
	}
	return j
}

func (j joined) root(v variable) variable {
	for parent, hasOne := j.parent[v]; hasOne; parent, hasOne = j.parent[v] {
		v = parent
	}
	return v
}

func (j joined) areEqual(a *scan, columns []*schema.Column, b *scan, others []*schema.Column) bool {
	return slices.EqualFunc(columns, others, func(x, y *schema.Column) bool {
		return j.root(variable{scan: a, column: x.Name}) == j.root(variable{scan: b, column: y.Name})
	})
}

// implies reports whether b's row is visible if a's is.
func (j joined) implies(a, b *scan) bool {
	if j.isSameRow(a, b) || slices.ContainsFunc(a.owner.Routes, func(way route.Route) bool { return j.leadsTo(a, &way, b) }) {
		return true
	}
	// Of routes with a `when`, a query that joins by one is taken to have chosen those rows.
	follows := false
	for i := range b.owner.Routes {
		way := &b.owner.Routes[i]
		isShared := slices.ContainsFunc(a.owner.Routes, func(other route.Route) bool { return j.isSameRoute(a, &other, b, way) })
		if isShared || j.leadsTo(b, way, a) && j.hasOnePerson(way, a) {
			follows = true
		} else if way.When == nil {
			return false
		}
	}
	return follows
}

func (j joined) isSameRow(a, b *scan) bool {
	return a.relation == b.relation && slices.ContainsFunc(a.relation.Keys, func(key schema.Key) bool {
		return key.Plain && !slices.ContainsFunc(key.Columns, func(name string) bool {
			return j.root(variable{scan: a, column: name}) != j.root(variable{scan: b, column: name})
		})
	})
}

// leadsTo reports whether a route's one link is how two scans are joined.
func (j joined) leadsTo(from *scan, way *route.Route, to *scan) bool {
	return len(way.Links) == 1 && way.Links[0].Table == to.relation && j.areEqual(from, way.Columns, to, way.Links[0].Columns)
}

// hasOnePerson reports whether the rows at the other end of a route are all as visible as one of them.
func (j joined) hasOnePerson(way *route.Route, end *scan) bool {
	link, own := way.Links[0], end.owner.Only()
	return way.LeadsToOne(j.live, link) || link.Match == route.Equal && own != nil && slices.Equal(own.Columns, link.Columns) && j.isExact(own.Columns)
}

func (j joined) isSameRoute(a *scan, way *route.Route, b *scan, other *route.Route) bool {
	isSameLink := func(x, y route.Link) bool {
		return x.Table == y.Table && x.Match == y.Match && slices.Equal(x.Columns, y.Columns)
	}
	return way.People == other.People && slices.EqualFunc(way.Links, other.Links, isSameLink) && j.areEqual(a, way.Columns, b, other.Columns) &&
		(way.Links != nil || j.isExact(slices.Concat(way.Columns, other.Columns)))
}

// isExact reports whether equal values of some columns are the same subject id, as those of citext need not be.
func (j joined) isExact(columns []*schema.Column) bool {
	return !slices.ContainsFunc(columns, func(c *schema.Column) bool {
		t := j.live.Base(c.Type)
		return c.Loose || t == nil || t.Extension != ""
	})
}
