package erasure

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/consent/subjectrows"
	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// The rules.
const (
	anonymize = "anonymize"
	remove    = "delete"
	retain    = "retain"
	noRule    = "none"
)

// target is a set of rows that are treated alike: one table without its heirs, or some partitions of one.
// Partitions are reached through their root, on which privileges are granted and within which rows can move.
type target struct {
	table     *schema.Relation
	leaves    []schema.OID // where the rows are stored
	partial   bool         // the table has other partitions
	rule      string
	owner     *route.Owner // nil if the rows do not lead to a subject
	protected []string

	// Conditions on a row t. They go by the keys that led to the subject when the run began.
	linked string // the subject is among the people it belongs to
	owned  string // it belongs to nobody else

	replacements []replacement
	rows, shared int64
	newIDs       []string // the subject ids that its anonymized rows have
}

func (t *target) name() string {
	if t.partial {
		return nameOf(t.table) + " (some partitions)"
	}
	return nameOf(t.table)
}

func qualified(r *schema.Relation) string { return route.Qualified(r.Namespace, r.Name) }

func (t *target) from() string {
	name := qualified(t.table) + " t"
	if t.table.Kind != schema.PartitionedTable {
		return "ONLY " + name
	}
	return name
}

func (t *target) where(condition string) string {
	if t.partial {
		oids := strings.ReplaceAll(strings.Trim(fmt.Sprint(t.leaves), "[]"), " ", ",")
		return " WHERE t.tableoid" + route.Equals + "ANY ('{" + oids + "}') AND (" + condition + ")"
	}
	return " WHERE " + condition
}

func (t *target) rowsWhere(condition string) string { return t.from() + t.where(condition) }

func (t *target) changes() bool {
	return t.owner != nil && (t.rule == remove || len(t.replacements) > 0)
}

// subjectID returns the SQL for the id that a row t has in a column of its own, which is NULL if it has none.
func (t *target) subjectID() string {
	if i := slices.IndexFunc(t.owner.Routes, func(way route.Route) bool { return way.Links == nil }); i >= 0 {
		return t.owner.Routes[i].SubjectID(row)
	}
	return "NULL::pg_catalog.text"
}

// keyColumns returns the names of the columns at which its routes start.
func (t *target) keyColumns() (names []string) {
	for i := 0; t.owner != nil && i < len(t.owner.Routes); i++ {
		for _, column := range t.owner.Routes[i].Columns {
			names = append(names, column.Name)
		}
	}
	return names
}

// isReadByCondition reports a column of its `when` or `not_personal`.
func (t *target) isReadByCondition(name string) bool {
	reads := func(c *route.Condition) bool {
		return slices.ContainsFunc(c.Columns(), func(column *schema.Column) bool { return column.Name == name })
	}
	return t.owner != nil && (reads(t.owner.NotPersonal) || slices.ContainsFunc(t.owner.Routes, func(way route.Route) bool { return reads(way.When) }))
}

// root returns the table at the top of a partition's tree. Any other relation is its own.
func (j *job) root(oid schema.OID) *schema.Relation {
	return j.live.PartitionRoot(j.live.Relation(oid))
}

func (j *job) findTargets() {
	partitions := map[*schema.Relation]int{}
	for _, r := range slices.SortedFunc(j.live.Relations(), func(a, b *schema.Relation) int { return cmp.Compare(a.OID, b.OID) }) {
		if r.Kind != schema.Table && r.Kind != schema.ForeignTable && r.Kind != schema.MaterializedView || r.Temporary {
			continue
		}
		partitions[j.root(r.OID)]++
		t := j.describe(r)
		if t == nil {
			continue
		}
		if i := slices.IndexFunc(j.targets, func(o *target) bool {
			return o.table == t.table && o.rule == t.rule && o.owner.Equal(t.owner) && slices.Equal(o.protected, t.protected)
		}); i >= 0 {
			j.targets[i].leaves = append(j.targets[i].leaves, r.OID)
		} else {
			j.targets = append(j.targets, t)
		}
	}
	for _, t := range j.targets {
		t.partial = len(t.leaves) < partitions[t.table]
	}
}

// describe returns nil for a relation that erasure has no business with.
func (j *job) describe(r *schema.Relation) *target {
	if !j.Snapshot.Classified(r.OID) {
		return nil
	}
	t := &target{table: j.root(r.OID), leaves: []schema.OID{r.OID}}
	if owner := j.Snapshot.Owner(r.OID); subjectrows.LeadsToPeople(j.Snapshot, owner) {
		t.owner = owner
	}
	var entries []catalog.Name
	var rules []string
	for _, generation := range j.entries(r) {
		nearest := rules == nil
		for _, entry := range generation {
			entries = append(entries, entry.Name)
			if nearest && entry.Erase != "" {
				addOnce(&rules, entry.Erase)
			}
		}
	}
	for _, column := range t.table.Columns {
		// What only an heir's entry protects is not protected in the parent's own rows.
		if slices.ContainsFunc(j.Snapshot.Labels(r.OID, column.Name), func(l catalog.Label) bool {
			return l.Class.Protected() && slices.Contains(entries, l.Column.Table)
		}) {
			t.protected = append(t.protected, column.Name)
		}
	}
	switch {
	case t.protected == nil && rules == nil:
		return nil
	case r.Kind == schema.MaterializedView:
		j.warn("%s keeps its copy of the data until you run REFRESH MATERIALIZED VIEW on it", nameOf(r))
		return nil
	case rules == nil && t.owner != nil && t.owner.Suppression:
		t.rule = retain
	case rules == nil:
		t.rule = noRule
		j.refuse("%s has no erase rule: give its entry `erase: anonymize`, `erase: delete` or `erase: retain`", entries[0])
	case len(rules) > 1:
		t.rule = noRule
		j.refuse("%s falls under entries whose erase rules differ (%s): make them agree", nameOf(r), strings.Join(rules, ", "))
	default:
		t.rule = rules[0]
	}
	return t
}

// entries returns the entries that apply to a relation's own rows, the nearest generation first: those under
// the names it has had, then its ancestors', then those of ancestors that it has been detached from.
func (j *job) entries(r *schema.Relation) (generations [][]*catalog.Table) {
	named := func(names []namehistory.Name) (found []*catalog.Table) {
		for i := range j.Classification.Tables {
			if entry := &j.Classification.Tables[i]; slices.Contains(names, namehistory.Name(entry.Name)) {
				found = append(found, entry)
			}
		}
		return found
	}
	var former []namehistory.Name
	for level := []schema.OID{r.OID}; level != nil; {
		var names []namehistory.Name
		var parents []schema.OID
		for _, oid := range level {
			if record := j.Snapshot.History().Record(oid); record != nil {
				names, former = append(names, record.Names...), append(former, record.Under...)
			}
			if relation := j.live.Relation(oid); relation != nil {
				parents = append(parents, relation.Parents...)
			}
		}
		generations, level = append(generations, named(names)), parents
	}
	return append(generations, named(former))
}

// foreignKeys returns the keys by which a target's rows refer to others.
func (j *job) foreignKeys(t *target) []schema.ForeignKey {
	keys := slices.Clone(t.table.ForeignKeys)
	for _, oid := range t.leaves {
		keys = append(keys, j.live.Relation(oid).ForeignKeys...)
	}
	return keys
}

// referrers returns the keys by which any rows refer to a target's.
func (j *job) referrers(t *target) []schema.ForeignKey {
	keys := slices.Clone(j.live.Referrers(t.table.OID))
	for _, oid := range t.leaves {
		if oid != t.table.OID {
			keys = append(keys, j.live.Referrers(oid)...)
		}
	}
	return keys
}

func (j *job) targetsOf(oid schema.OID) []*target {
	root := j.root(oid)
	return slices.DeleteFunc(slices.Clone(j.targets), func(t *target) bool { return t.table != root })
}
