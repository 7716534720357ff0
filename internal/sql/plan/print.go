package plan

import (
	"fmt"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// String prints the plan, one line for each thing that the rewrite acts on.
func (s *Statement) String() string {
	if s.Unfilterable != "" {
		return "unfilterable\n"
	}
	var out strings.Builder
	if s.NeedsBarriers {
		out.WriteString("needs barriers\n")
	}
	for _, precheck := range s.Prechecks {
		fmt.Fprintf(&out, "precheck %s\n", precheck.SQL)
	}
	s.print(&out, "")
	return out.String()
}

func (t *Text) print(out *strings.Builder, indent string) {
	for _, source := range t.Sources {
		if what := source.treatment(); what != "" {
			fmt.Fprintf(out, "%ssource %s@%d: %s\n", indent, source.Name, source.Anchor, what)
		}
		if source.View != nil {
			source.View.print(out, indent+"  ")
		}
	}
	kinds := map[ClauseKind]string{Where: "WHERE", InnerOn: "ON", OuterOn: "outer ON", FullOn: "FULL ON", MergeOn: "MERGE ON", Having: "HAVING"}
	for _, clause := range t.Clauses {
		for i, conjunct := range clause.Conjuncts {
			if conjunct.MayError {
				fmt.Fprintf(out, "%s%s@%d: conjunct %d may error%s\n", indent, kinds[clause.Kind], clause.Anchor, i+1, conjunct.sources())
			}
		}
	}
	for _, target := range t.Targets {
		fmt.Fprintf(out, "%schanges only visible rows of %s\n", indent, target.Source.Name)
	}
	for _, write := range t.Writes {
		for _, key := range write.Keys {
			for _, place := range key.Places {
				if place.Position >= 0 {
					fmt.Fprintf(out, "%schecks value %d@%d as a key of %s\n", indent, place.Position+1, max(write.Anchor, place.Anchor), bind.NameOf(key.Relation))
				}
			}
		}
	}
}

func (s *Source) treatment() string {
	var parts []string
	for _, key := range s.Keys {
		parts = append(parts, "filtered by "+strings.Join(key.Columns, " and "))
	}
	if s.View != nil {
		parts = append(parts, "expanded")
	} else if s.HasFilteredRows {
		parts = append(parts, "has filtered rows")
	}
	if s.Fence {
		parts = append(parts, "fenced")
	}
	return strings.Join(parts, ", ")
}

func (u Use) sources() string {
	var names []string
	for _, link := range u.Links {
		names = append(names, link.Name)
	}
	if names == nil {
		return ""
	}
	return ", and reads " + strings.Join(names, ", ")
}
