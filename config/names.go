package config

import (
	"fmt"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sqltext"
)

// splitName reads a dotted name by SQL's rules. It returns nil if text is anything else.
func splitName(text string) []string {
	tokens := sqltext.Tokenize(text, false)
	var parts []string
	for i, end := 0, 0; ; i += 2 {
		part, spelt := tokens.Name(i), tokens.Between(i, i+1)
		// The scanner skips comments, which would turn a--b into a.
		gap := strings.TrimSpace(text[end:tokens.At(i).Start])
		separated := i == 0 && gap == "" || i > 0 && gap == "."
		if part == "" || !separated || strings.Count(spelt, `"`)%2 != 0 || inTypographicQuotes(spelt) {
			return nil
		}
		parts, end = append(parts, part), int(tokens.At(i).End)
		if end == len(text) {
			return parts
		}
	}
}

// inTypographicQuotes recognises the work of a word processor. YAML and SQL take such quotes for letters.
func inTypographicQuotes(text string) bool { return strings.IndexAny(text, "“„‘«") == 0 }

func badName(text, form string) error {
	if inTypographicQuotes(text) {
		return fmt.Errorf(`%q has typographic quotes; retype them as " or '`, text)
	}
	return fmt.Errorf(`%q is not of the form %s; a name with special characters takes SQL's quotes inside YAML's, as in '"Order Items"'`, text, form)
}

func qualify(parts []string) catalog.Name {
	if len(parts) == 1 {
		return catalog.Name{Schema: "public", Name: parts[0]}
	}
	return catalog.Name{Schema: parts[0], Name: parts[1]}
}

func parseQualifiedName(text string) (catalog.Name, error) {
	parts := splitName(text)
	if len(parts) != 1 && len(parts) != 2 {
		return catalog.Name{}, badName(text, "name or schema.name")
	}
	return qualify(parts), nil
}

func parseColumn(text string) (string, error) {
	parts := splitName(text)
	if len(parts) != 1 {
		return "", badName(text, "column, without its table")
	}
	return parts[0], nil
}

func parseColumnName(text string) (catalog.ColumnName, error) {
	parts := splitName(text)
	if len(parts) != 2 && len(parts) != 3 {
		return catalog.ColumnName{}, badName(text, "table.column or schema.table.column")
	}
	last := len(parts) - 1
	return catalog.ColumnName{Table: qualify(parts[:last]), Column: parts[last]}, nil
}
