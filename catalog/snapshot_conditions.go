package catalog

import (
	"maps"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Conditions returns each `when` and `not_personal` whose columns exist, for [route.Probe].
func (s *Snapshot) Conditions() (conditions []*route.Condition) {
	for _, table := range s.entries.withConditions {
		for _, text := range table.conditions() {
			for _, relation := range s.relationsOnceNamed(table.Name) {
				if bound := bindCondition(s.schema, text, s.columnFinder(relation, table)); bound != nil {
					conditions = append(conditions, bound)
				}
			}
		}
	}
	return conditions
}

func (t *Table) conditions() (texts []string) {
	if t.NotPersonal != "" {
		texts = append(texts, t.NotPersonal)
	}
	for _, stated := range t.Routes {
		if stated.When != "" {
			texts = append(texts, stated.When)
		}
	}
	return texts
}

// Rejecting returns the snapshot in which a table with one of these conditions has a problem, and no subject.
func (s *Snapshot) Rejecting(rejections route.Rejections) *Snapshot {
	if maps.Equal(rejections, s.entries.rejections) {
		return s
	}
	e := *s.entries
	e.rejections = rejections
	return &Snapshot{&binding{entries: &e, history: s.history}, s.schema}
}

// acceptedCondition returns nil also for one that would fail in the client's statement.
func (s *Snapshot) acceptedCondition(text string, find func(string) *schema.Column) *route.Condition {
	condition := bindCondition(s.schema, text, find)
	if s.entries.rejections.Reason(condition) != "" {
		return nil
	}
	return condition
}
