package report

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/enforce"
)

// Effect counts the observed statements of one login and purpose in which a column would be masked, or its rows filtered.
type Effect struct {
	DBUser   string `json:"db_user"`
	Purpose  string `json:"purpose"`
	Table    string `json:"table"`
	Column   string `json:"column,omitempty"` // "" where rows are filtered
	Observed int64  `json:"observed"`
}

func effects(groups []Group, reason enforce.Reason) []Effect {
	counts := map[Effect]int64{}
	for _, g := range groups {
		if enforce.Reason(g.Reason) != reason {
			continue
		}
		var own []Effect
		for _, c := range splitColumns(g.Columns) {
			effect := Effect{DBUser: g.DBUser, Purpose: g.Purpose, Table: c.table}
			if reason == Masked {
				effect.Column = c.name
			}
			own = union(own, effect)
		}
		for _, effect := range own {
			counts[effect] += g.events()
		}
	}
	all := []Effect{}
	for effect, count := range counts {
		effect.Observed = count
		all = append(all, effect)
	}
	slices.SortFunc(all, func(a, b Effect) int {
		return cmp.Or(cmp.Compare(b.Observed, a.Observed), cmp.Compare(a.DBUser, b.DBUser), cmp.Compare(a.Purpose, b.Purpose),
			cmp.Compare(a.Table, b.Table), cmp.Compare(a.Column, b.Column))
	})
	return all
}
