package report

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// column is a name from an event, with what the configuration says about it.
type column struct {
	table, name string // as the configuration spells them
	class       catalog.Class
	scopes      []catalog.Scope
	subject     catalog.SubjectKind // the table's
}

func (a *advisor) columns(g *Group) []column {
	var columns []column
	for _, qualified := range g.Columns {
		tokens := sqltext.Tokenize(qualified, false)
		last := tokens.Len() - 1
		if !tokens.Is(last-1, ".") || tokens.Name(last) == "" {
			continue
		}
		c := column{table: tokens.Between(0, last-1), name: tokens.Between(last, last+1)}
		table := a.tables[c.table]
		c.class, c.subject = table.Default, table.Subject.Kind
		if i := slices.IndexFunc(table.Columns, func(l catalog.Column) bool { return l.Name == tokens.Name(last) }); i >= 0 {
			c.class, c.scopes = table.Columns[i].Class, table.Columns[i].Scopes
		}
		if namesAuditView(c.table) && c.name == "subject_id" {
			c.class = catalog.PII
		}
		columns = append(columns, c)
	}
	return columns
}

func namesAuditView(text string) bool {
	text = strings.ToLower(text)
	return strings.Contains(text, "__consent_audit") || strings.Contains(text, "__consent_events")
}

// classes returns the protected classes that a group touches, or nil if the configuration does not tell.
func (a *advisor) classes(g *Group) []catalog.Class {
	var classes []catalog.Class
	for _, c := range a.columns(g) {
		if c.class.Protected() {
			classes = union(classes, c.class)
		}
	}
	return classes
}

func union[T comparable](set []T, more ...T) []T {
	set = slices.Clone(set)
	for _, member := range more {
		if !slices.Contains(set, member) {
			set = append(set, member)
		}
	}
	return set
}
