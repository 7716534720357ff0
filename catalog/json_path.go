package catalog

import (
	"slices"
	"strconv"
	"strings"
)

// JSONPath classifies a key of a JSON column, with all that is under it. It passes through arrays.
type JSONPath struct {
	Keys  []string
	Class Class
}

// HasPaths reports whether any column of the classification has paths.
func (s *Snapshot) HasPaths() bool { return s.entries.hasPaths }

// ClassAt returns the class of the value at some keys, leaving aside the keys under it.
func (c *Column) ClassAt(keys []string) Class {
	class, depth := c.Class, 0
	for _, path := range c.Paths {
		if len(path.Keys) > depth && hasPrefix(keys, path.Keys) {
			class, depth = path.Class, len(path.Keys)
		}
	}
	return class
}

// classesUnder returns the class at some keys, and the protected ones further down.
func (c *Column) classesUnder(keys []string) []Class {
	classes := []Class{c.ClassAt(keys)}
	for _, path := range c.Paths {
		if path.Class.Protected() && hasPrefix(path.Keys, keys) && !slices.Contains(classes, path.Class) {
			classes = append(classes, path.Class)
		}
	}
	return classes
}

// ClassesOf returns the classes that reading along some steps may reach. A step that spells a number may be an object's key
// or a position in an array.
func (c *Column) ClassesOf(steps []string) []Class {
	var classes []Class
	reached := [][]string{nil}
	for _, step := range steps {
		_, err := strconv.Atoi(strings.TrimSpace(step))
		var next [][]string
		for _, keys := range reached {
			if err == nil {
				next = append(next, keys)
			}
			if longer := append(slices.Clip(keys), step); c.listsUnder(longer) {
				next = append(next, longer)
			} else {
				classes = append(classes, c.ClassAt(keys))
			}
		}
		slices.SortFunc(next, slices.Compare)
		reached = slices.CompactFunc(next, slices.Equal)
	}
	for _, keys := range reached {
		classes = append(classes, c.classesUnder(keys)...)
	}
	slices.Sort(classes)
	return slices.Compact(classes)
}

func (c *Column) listsUnder(keys []string) bool {
	return slices.ContainsFunc(c.Paths, func(path JSONPath) bool { return hasPrefix(path.Keys, keys) })
}

func hasPrefix(keys, prefix []string) bool {
	return len(keys) >= len(prefix) && slices.Equal(keys[:len(prefix)], prefix)
}
