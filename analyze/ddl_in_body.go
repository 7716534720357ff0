package analyze

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// A body is analysed before its DDL has run, and that DDL can bring code which exists already within the reach of
// its other statements. So such code counts whether or not the analysis sees a way to it.

// takesOver counts the defaults, checks and types that a new table gets from another, or from nil.
func (a *analysis) takesOver(model *schema.Relation) {
	if a.unit.frame == nil || model == nil || builtin(model.OID) {
		return
	}
	code := a.collect(func() { a.fillsRow(model) })
	if a.out.include(code); a.inspect(code).Internal.Traits.Has(traits.RunsBody) {
		a.rewires("gives a table a function to call")
	}
}

func (a *analysis) fillsRow(relation *schema.Relation) {
	row := change{relation: relation, event: schema.OnInsert}
	for _, set := range a.defaults(row) {
		a.sink(set.flow, "a new table's default")
	}
	a.expressions(row, false, firstTime())
}

// tableOf returns a table with one column of a type, or nil for a built-in or unknown type.
func (a *analysis) tableOf(oid schema.OID) *schema.Relation {
	t := a.schema.Type(oid)
	if t == nil || builtin(oid) {
		return nil
	}
	return &schema.Relation{OID: schema.FirstUserOID, Name: "a new table", Columns: []schema.Column{{Name: t.Name, Type: oid}}}
}

// usesTypes counts the checks and default of each type that DDL in a body names.
func (a *analysis) usesTypes(node *pg.Node) {
	if node.GetDropStmt() != nil || node.GetCommentStmt() != nil || node.GetGrantStmt() != nil {
		return
	}
	names := namesInTree(node)
	temporary := names[tempAlias] || names[a.session.TempSchema] && a.session.TempSchema != "" || a.unit.path.anywhere ||
		a.firstSchema() == tempAlias
	for name := range names {
		if temporary && node.GetRenameStmt() == nil {
			put(&a.passingNames, name, true)
		}
		for namespace := range a.schema.Namespaces() {
			if t := a.schema.TypeNamed(namespace, name); t != nil && !a.exhausted(1) && !a.isRowOfTable(t) {
				a.takesOver(a.tableOf(t.OID))
			}
		}
	}
}

func (a *analysis) isRowOfTable(t *schema.Type) bool {
	relation := a.schema.Relation(t.Relation)
	return relation != nil && relation.Kind != schema.CompositeType && len(a.typeEffects(meeting{t.OID, true}).parts) == 0
}

// temporaryCode guards a body with DDL against all the code on the session's temporary objects, which any role can
// have written for the occasion. It must be harmless under any search_path.
func (a *analysis) temporaryCode() {
	if !a.mode.shifting || a.session.TempSchema == "" {
		return
	}
	_, found := a.probe(func(probe *analysis) {
		defer probe.formerly()()
		for _, relation := range a.schema.TemporaryRelations() {
			if relation.Kind != schema.Index && relation.Kind != schema.Toast {
				probe.attachedCode(relation)
			}
		}
		for t := range a.schema.Types() {
			if t.Namespace == a.session.TempSchema {
				probe.fillsRow(probe.tableOf(t.OID))
			}
		}
	})
	if !found.harmless() {
		a.root.noteOpaque("its code changes the schema, while a temporary table or type has a default, check, trigger, rule or policy that is not harmless")
	}
}

// harmless reports whether code could run at any point of a statement without changing how that is judged.
func (s *Statement) harmless() bool {
	return s.Touches == nil && s.Opaque == "" &&
		!s.Internal.Traits.Has(anySetting|traits.ChangesSchema|traits.ReadsStore|traits.AltersStore|traits.ReadsCursors)
}

func (a *analysis) attachedCode(relation *schema.Relation) {
	a.fillsRow(relation)
	changed := change{relation: relation, event: schema.OnUpdate}
	for _, trigger := range relation.Triggers {
		a.stored(trigger.Definition, "trigger "+trigger.Name, func(statement *pg.Node) {
			a.fire(changed, statement.GetCreateTrigStmt(), a.schema.Function(trigger.Function), "trigger "+trigger.Name)
		})
	}
	for _, rule := range relation.Rules {
		a.rule(changed, rule)
	}
	for _, e := range relation.Expressions {
		switch e.Kind {
		case schema.Policy:
			a.policy(relation, e)
		case schema.Statistics:
			a.out.include(a.overRow(relation, e).effects)
		default:
		}
	}
}
