package schema

import (
	"slices"
	"strings"
)

type relationRow struct {
	Kind                           RelationKind
	RowType, Indexed, Owner        OID
	Temporary, Barrier, Invoker    bool
	RowSecurity, ForcesRowSecurity bool
}

func (r *relationRow) addTo(a *assembly, p *part) {
	a.relation = &Relation{
		OID: p.id, Namespace: a.namespaceOf(p), Name: p.Name, Kind: r.Kind, Temporary: r.Temporary,
		RowType: r.RowType, Indexed: r.Indexed, Owner: r.Owner, Barrier: r.Barrier, Invoker: r.Invoker,
		RowSecurity: r.RowSecurity, ForcesRowSecurity: r.ForcesRowSecurity,
	}
}

type columnRow struct {
	Type, Collation                              OID
	Dropped, Generated, Virtual, Identity, Loose bool
	NotNull                                      bool
}

func (r *columnRow) addTo(a *assembly, p *part) {
	if r.Dropped || a.relation.Kind == Index || a.relation.Kind == Toast {
		return
	}
	a.relation.Columns = append(a.relation.Columns, Column{
		Name: p.Name, Number: int16(p.sub), Type: r.Type, Collation: r.Collation, TypeName: p.text(0), CollationName: p.text(1),
		Generated: r.Generated, Virtual: r.Virtual, Identity: r.Identity, Loose: r.Loose, NotNull: r.NotNull,
	})
}

// columnNames skips the zeros that stand for expressions.
func (a *assembly) columnNames(relation OID, numbers []int16) []string {
	var names []string
	for _, number := range numbers {
		key := partKey{object: objectOf(relationClass, relation), source: columnSource, id: relation, sub: int64(number)}
		if column := a.schema.part(key); column != nil {
			names = append(names, column.Name)
		}
	}
	return names
}

type defaultRow struct{ Column int16 }

func (r *defaultRow) addTo(a *assembly, p *part) {
	if i := slices.IndexFunc(a.relation.Columns, func(c Column) bool { return c.Number == r.Column }); i >= 0 {
		a.relation.Columns[i].Default = p.text(0)
	}
}

type parentRow struct{ Parent OID }

func (r *parentRow) addTo(a *assembly, _ *part) {
	a.relation.Parents = append(a.relation.Parents, r.Parent)
}

// addExpressions adds each of the part's expressions, of which one text may hold several.
func (a *assembly) addExpressions(like Expression, texts ...string) {
	for _, text := range texts {
		for _, like.SQL = range splitList(text) {
			a.relation.Expressions = append(a.relation.Expressions, like)
		}
	}
}

// splitList splits deparsed SQL at the commas outside quotes and brackets.
func splitList(sql string) []string {
	if sql == "" {
		return nil
	}
	var items []string
	var quote rune
	start, depth := 0, 0
	for i, c := range sql {
		switch {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '\'' || c == '"':
			quote = c
		case c == '(' || c == '[':
			depth++
		case c == ')' || c == ']':
			depth--
		case c == ',' && depth == 0:
			items, start = append(items, strings.TrimSpace(sql[start:i])), i+1
		}
	}
	return append(items, strings.TrimSpace(sql[start:]))
}

type checkRow struct{ Unproven bool }

func (r *checkRow) addTo(a *assembly, p *part) {
	a.addExpressions(Expression{Kind: Check, Name: p.Name, Unproven: r.Unproven}, p.Texts...)
}

type foreignKeyRow struct {
	Target                 OID
	Columns, TargetColumns []int16
	OnDelete, OnUpdate     Action
}

func (r *foreignKeyRow) addTo(a *assembly, p *part) {
	a.relation.ForeignKeys = append(a.relation.ForeignKeys, ForeignKey{
		Name: p.Name, Table: a.relation.OID, Target: r.Target, OnDelete: r.OnDelete, OnUpdate: r.OnUpdate,
		Columns: a.columnNames(a.relation.OID, r.Columns), TargetColumns: a.columnNames(r.Target, r.TargetColumns),
	})
}

type indexRow struct {
	Key, Plain, Primary, Deferrable bool
	Columns                         []int16
}

func (r *indexRow) addTo(a *assembly, p *part) {
	for i := range a.relation.Columns {
		column := &a.relation.Columns[i]
		column.Indexed = column.Indexed || slices.Contains(r.Columns, column.Number)
	}
	if r.Key {
		a.relation.Keys = append(a.relation.Keys, Key{
			Name: a.schema.nameOf(objectOf(relationClass, p.id)), Columns: a.columnNames(a.relation.OID, r.Columns), Plain: r.Plain,
			Primary: r.Primary, Deferrable: r.Deferrable,
		})
	}
}

type indexExpressionsRow struct{}

func (*indexExpressionsRow) addTo(a *assembly, p *part) {
	a.addExpressions(Expression{Kind: IndexExpression, Name: a.schema.nameOf(objectOf(relationClass, p.id))}, p.Texts...)
	if p.text(1) != "" {
		a.relation.Expressions[len(a.relation.Expressions)-1].Predicate = true
	}
}

type partitionKeyRow struct{ Columns []int16 }

func (r *partitionKeyRow) addTo(a *assembly, p *part) {
	for _, name := range a.columnNames(a.relation.OID, r.Columns) {
		quoted := `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
		a.relation.Expressions = append(a.relation.Expressions, Expression{Kind: PartitionKey, SQL: quoted})
	}
	a.addExpressions(Expression{Kind: PartitionKey}, p.Texts...)
}

type statisticsRow struct{}

func (*statisticsRow) addTo(a *assembly, p *part) {
	a.addExpressions(Expression{Kind: Statistics, Name: p.Name}, p.Texts...)
}

type policyRow struct {
	Command     byte
	Roles       []OID
	Restrictive bool
}

var policyEvents = map[byte]Events{
	'r': OnSelect, 'a': OnInsert, 'w': OnUpdate, 'd': OnDelete, '*': OnSelect | OnInsert | OnUpdate | OnDelete,
}

func (r *policyRow) addTo(a *assembly, p *part) {
	for i, text := range p.Texts {
		a.addExpressions(Expression{
			Kind: Policy, Name: p.Name, Events: policyEvents[r.Command], Roles: r.Roles, Restrictive: r.Restrictive, NewRows: i > 0,
		}, text)
	}
}

type ruleRow struct {
	Command  byte
	Disabled bool
}

var ruleEvents = map[byte]Events{'1': OnSelect, '2': OnUpdate, '3': OnInsert, '4': OnDelete}

func (r *ruleRow) addTo(a *assembly, p *part) {
	sql := strings.TrimSuffix(strings.TrimSpace(p.text(0)), ";")
	// The server prints nothing for a rule of which an old snapshot shows two versions.
	a.incomplete = a.incomplete || sql == ""
	if events := ruleEvents[r.Command]; events == OnSelect {
		a.relation.Definition = sql
	} else if !r.Disabled {
		a.relation.Rules = append(a.relation.Rules, Rule{Name: p.Name, Events: events, Definition: sql})
	}
}

type triggerRow struct {
	Type                 int
	Deferrable, Disabled bool
	Function             OID
}

// The bits of pg_trigger.tgtype.
var triggerEvents = map[int]Events{1 << 2: OnInsert, 1 << 3: OnDelete, 1 << 4: OnUpdate, 1 << 5: OnTruncate}

const triggerInstead = 1 << 6

func (r *triggerRow) addTo(a *assembly, p *part) {
	if r.Disabled {
		return
	}
	trigger := Trigger{
		Name: p.Name, Instead: r.Type&triggerInstead != 0, Deferrable: r.Deferrable, Function: r.Function, Definition: p.text(0),
	}
	for bit, event := range triggerEvents {
		if r.Type&bit != 0 {
			trigger.Events |= event
		}
	}
	a.relation.Triggers = append(a.relation.Triggers, trigger)
}
