package catalog

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Conditions returns each `when` and `not_personal` whose columns exist, for [route.Probe].
func (s *Snapshot) Conditions() (conditions []*route.Condition) {
	for i := range s.entries.Tables {
		table := &s.entries.Tables[i]
		texts := []string{table.NotPersonal}
		for _, stated := range table.Routes {
			texts = append(texts, stated.When)
		}
		for _, text := range slices.DeleteFunc(texts, func(text string) bool { return text == "" }) {
			for _, relation := range s.relationsOnceNamed(table.Name) {
				if bound := bindCondition(s.schema, text, s.columnFinder(relation, table)); bound != nil {
					conditions = append(conditions, bound)
				}
			}
		}
	}
	return conditions
}

// Rejecting returns the snapshot in which a table with one of these conditions has a problem, and no subject.
func (s *Snapshot) Rejecting(rejections route.Rejections) *Snapshot {
	if len(rejections) == 0 && len(s.entries.rejections) == 0 {
		return s
	}
	e := *s.entries
	e.rejections = rejections
	return e.bind(s.schema, s.history)
}

// acceptedCondition returns nil also for one that would fail in the client's statement.
func (s *Snapshot) acceptedCondition(text string, find func(string) *schema.Column) *route.Condition {
	condition := bindCondition(s.schema, text, find)
	if s.entries.rejections.Reason(condition) != "" {
		return nil
	}
	return condition
}
