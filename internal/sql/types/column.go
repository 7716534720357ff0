package types

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// BaseName returns a column's type under any number of domains, as format_type prints it. That is the type and the
// modifier which a result's description gives.
func (c Catalog) BaseName(column *schema.Column) string {
	name := column.TypeName
	for t := c.Schema.Type(column.Type); t != nil && t.Kind == schema.Domain; t = c.Schema.Type(t.Element) {
		name = t.BaseName
	}
	return name
}

var modifiers = regexp.MustCompile(`\((-?\d+(?:,-?\d+)*)\)`)

// Modifiers returns the length, or the precision and scale, of a column of a built-in type; nil if it has none.
func (c Catalog) Modifiers(column *schema.Column) (numbers []int) {
	match := modifiers.FindStringSubmatch(c.BaseName(column))
	if match == nil || !schema.IsBuiltin(c.Base(column.Type)) {
		return nil
	}
	for text := range strings.SplitSeq(match[1], ",") {
		number, _ := strconv.Atoi(text)
		numbers = append(numbers, number)
	}
	return numbers
}

// IsNullable reports whether neither a column nor its domains forbid NULL.
func (c Catalog) IsNullable(column *schema.Column) bool {
	for t := c.Schema.Type(column.Type); t != nil && t.Kind == schema.Domain; t = c.Schema.Type(t.Element) {
		if t.NotNull {
			return false
		}
	}
	return !column.NotNull
}

var constant = regexp.MustCompile(`^(?:'((?:[^'\\]|'')*)'|(\d[\d.]*|true|false))(?:::[\w ."]+(?:\([\d,]+\))?(?:\[\])?)?$`)

// ConstantDefault returns the text of a column's own default, if that is a constant.
func (c Catalog) ConstantDefault(column *schema.Column) (string, bool) {
	match := constant.FindStringSubmatch(column.Default)
	if match == nil {
		return "", false
	}
	return strings.ReplaceAll(match[1], "''", "'") + match[2], true
}

// HasDefault reports whether a column that an INSERT leaves out may get something other than NULL.
func (c Catalog) HasDefault(column *schema.Column) bool {
	for t := c.Schema.Type(column.Type); t != nil && t.Kind == schema.Domain; t = c.Schema.Type(t.Element) {
		if t.Default != "" {
			return true
		}
	}
	return column.Default != "" || column.Identity
}
