package namehistory

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// What a saved list of names holds besides names. Neither can be mistaken for one.
const (
	underPrefix = "under " // before an ancestor's name
	usurperMark = ""
)

var savedName = regexp.MustCompile(`^(` + underPrefix + `)?"((?:[^"]|"")+)"\."((?:[^"]|"")+)"$`)

// Merge adds saved histories, as far as s has their relations. It returns h itself if they hold nothing new.
func (h *History) Merge(saved []schema.Names, s *schema.Schema) *History {
	next := h
	for _, row := range saved {
		relation := s.Relation(row.Relation)
		if relation == nil || len(row.Names) == 0 {
			continue
		}
		if row.Restored && row.Column != 0 {
			column := relation.Column(row.Names[len(row.Names)-1])
			if column == nil {
				continue
			}
			row.Column = column.Number
		}
		record := next.Record(row.Relation)
		if containsAll(record.saved(row.Column), row.Names) {
			continue
		}
		record, next = record.clone(), h.writable(next)
		record.merge(row)
		next.put(row.Relation, record)
	}
	return next
}

func (r *Record) merge(row schema.Names) {
	if row.Column != 0 {
		names := slices.DeleteFunc(slices.Clone(row.Names), func(name string) bool { return name == usurperMark })
		r.Columns[row.Column] = r.Columns[row.Column].Join(Column{Names: names, Usurper: len(names) < len(row.Names)})
		return
	}
	var names, under []Name
	for _, text := range row.Names {
		match := savedName.FindStringSubmatch(text)
		if match == nil {
			continue
		}
		name := Name{strings.ReplaceAll(match[2], `""`, `"`), strings.ReplaceAll(match[3], `""`, `"`)}
		if match[1] == underPrefix {
			under = append(under, name)
		} else {
			names = append(names, name)
		}
	}
	r.Names, r.Under = withFormer(r.Names, names), withFormer(r.Under, under)
}

// saved returns the names of a column, or for 0 of the relation, as the store keeps them.
func (r *Record) saved(column int16) []string {
	switch {
	case r == nil:
		return nil
	case column != 0 && r.Columns[column].Usurper:
		return append([]string{usurperMark}, r.Columns[column].Names...)
	case column != 0:
		return r.Columns[column].Names
	}
	var names []string
	for _, name := range r.Under {
		names = append(names, underPrefix+name.quoted())
	}
	for _, name := range r.Names {
		names = append(names, name.quoted())
	}
	return names
}

func (n Name) quoted() string { return sqltext.Quote(n.Schema) + "." + sqltext.Quote(n.Name) }

// Unsaved returns what the store must do to hold h: first forget some relations, then write some rows.
// saved is what it holds, and has been merged into h.
func (h *History) Unsaved(saved []schema.Names) (upsert []schema.Names, drop []schema.OID) {
	type key struct {
		relation schema.OID
		column   int16
	}
	stored, dropped := make(map[key][]string, len(saved)), map[schema.OID]bool{}
	for _, row := range saved {
		stored[key{row.Relation, row.Column}] = row.Names
		if row.Restored || h.Record(row.Relation) == nil {
			dropped[row.Relation] = true
		}
	}
	for _, oid := range h.Tracked() {
		record := h.Record(oid)
		for _, column := range append([]int16{0}, slices.Sorted(maps.Keys(record.Columns))...) {
			names, old := record.saved(column), stored[key{oid, column}]
			if len(names) > 0 && (dropped[oid] || !containsAll(old, names) || old[len(old)-1] != names[len(names)-1]) {
				upsert = append(upsert, schema.Names{Relation: oid, Column: column, Names: names})
			}
		}
	}
	return upsert, slices.Sorted(maps.Keys(dropped))
}

func containsAll(names, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(names, name) })
}
