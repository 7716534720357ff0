package config

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/input/spelling"
)

func readSubject(v value) catalog.Subject {
	if v.is(yaml.MappingNode) {
		return readVia(v.fields("via", "references", "referenced_by"))
	}
	return parsed(v, catalog.Subject{}, func(text string) (catalog.Subject, error) {
		if strings.EqualFold(text, "session") {
			return catalog.Subject{Kind: catalog.SubjectSession, Line: v.line}, nil
		}
		column, err := parseColumn(text)
		return catalog.Subject{Kind: catalog.SubjectColumn, Column: column, Line: v.line}, err
	})
}

func readVia(f fields) catalog.Subject {
	subject := catalog.Subject{Kind: catalog.SubjectReferences, Line: f.line}
	subject.Column = parsed(f.require("via", "via: customer_id"), "", parseColumn)
	other := f.get("referenced_by")
	switch {
	case !other.present():
		other = f.require("references", "references: customers.id")
	case f.get("references").present():
		f.errorf("references and referenced_by exclude each other; keep the one that matches the foreign key's direction")
		return catalog.Subject{}
	default:
		subject.Kind = catalog.SubjectReferencedBy
	}
	if subject.Other = parsed(other, catalog.ColumnName{}, parseColumnName); subject.Other.Column == "" {
		return catalog.Subject{}
	}
	return subject
}

func isVia(s catalog.Subject) bool {
	return s.Kind == catalog.SubjectReferences || s.Kind == catalog.SubjectReferencedBy
}

// checkChains reports each `via` that does not lead to a subject column, at the hop that is at fault.
func checkChains(tables []catalog.Table, keys map[catalog.Name]value) {
	subjects := map[catalog.Name]catalog.Subject{}
	names := make([]string, len(tables))
	for i, table := range tables {
		subjects[table.Name], names[i] = table.Subject, table.Name.String()
	}
	walked := map[catalog.Name]bool{}
	for _, table := range tables {
		if !isVia(table.Subject) {
			continue
		}
		key, target := keys[table.Name], table.Subject.Other.Table
		next, listed := subjects[target]
		switch {
		case !listed:
			key.errorf("via leads to %s, which is not under `tables`%s; list it with its own subject", target, spelling.Suggest(target.String(), names))
		case !keys[target].present():
			key.errorf("via leads to %s, which has no subject; give it one", target)
		case next.Kind == catalog.SubjectSession:
			key.errorf("via leads to %s, whose rows name nobody (`subject: session`); give it a subject column, or use `subject: session` here too", target)
		}
		if circle := findCircle(table.Name, subjects, walked); circle != nil {
			keys[circle[0]].errorf("via goes round in a circle (%s); one of these tables needs a subject column", joinNames(circle))
		}
	}
}

// findCircle follows a chain, and returns the circle that it ends in, unless an earlier call has.
func findCircle(name catalog.Name, subjects map[catalog.Name]catalog.Subject, walked map[catalog.Name]bool) []catalog.Name {
	var chain []catalog.Name
	for ; isVia(subjects[name]) && !walked[name]; name = subjects[name].Other.Table {
		walked[name] = true
		chain = append(chain, name)
	}
	for i := range chain {
		if chain[i] == name {
			return append(chain[i:], name)
		}
	}
	return nil
}

func joinNames(names []catalog.Name) string {
	spelt := make([]string, len(names))
	for i, name := range names {
		spelt[i] = name.String()
	}
	return strings.Join(spelt, " -> ")
}
