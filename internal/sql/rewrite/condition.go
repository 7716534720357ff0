package rewrite

import (
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plan"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// Every name that the rewrite adds is qualified, operators included: the client controls search_path.
const (
	equals  = " OPERATOR(pg_catalog.=) "
	exactly = `::pg_catalog.text COLLATE pg_catalog."C"`
	// The subject is read inside the server, so it never becomes SQL and one plan serves everybody.
	subject = "pg_catalog.current_setting('consent.subject')"
	// auditKey leads from a row of the store's views to its subject.
	auditKey    = "subject_id"
	storeSchema = "consent"
	mostHops    = 16
)

func (r *rewriter) alias() string {
	r.aliases++
	return r.prefix + strconv.Itoa(r.aliases)
}

func qualifiedName(namespace, name string) string {
	return sqltext.Quote(namespace) + "." + sqltext.Quote(name)
}

func (r *rewriter) typeName(oid schema.OID) string {
	t := r.snapshot.Schema().Type(oid)
	if t == nil {
		r.refuse("the type of a key is not known", "")
		return ""
	}
	return qualifiedName(t.Namespace, t.Name)
}

func (r *rewriter) route(relation *schema.Relation) catalog.Route {
	if relation.Namespace == storeSchema {
		return catalog.Route{Kind: catalog.SubjectColumn, Column: auditKey}
	}
	return r.snapshot.Route(relation.OID)
}

// asKey converts a value as storing it in a relation's key would, whatever collation it brings along.
func (r *rewriter) asKey(value string, relation *schema.Relation) string {
	column := relation.Column(r.route(relation).Column)
	stored := r.typeName(column.Type)
	if open := strings.IndexByte(column.TypeName, '('); open > 0 && column.Type < schema.FirstUserOID && strings.HasSuffix(column.TypeName, ")") {
		stored += column.TypeName[open:]
	}
	return collated("CAST("+value+" AS "+stored+")", column)
}

func collated(value string, like *schema.Column) string {
	if like.Collation == 0 {
		return value
	}
	return "(" + value + " COLLATE " + like.CollationName + ")"
}

// literalType returns the type that makes a literal or parameter what the server would make of it for a column.
// A cast to a domain would cut a literal that is too long, and an interval's fields decide what its numbers mean.
func (r *rewriter) literalType(column *schema.Column, isParameter bool) string {
	base := r.snapshot.Schema().Base(column.Type)
	switch {
	case column.Type == schema.Interval:
		return column.TypeName
	case base == nil || isParameter || base.OID == schema.Interval:
		return r.typeName(column.Type)
	}
	return r.typeName(base.OID)
}

// visible returns the condition that a relation's row is visible, given the SQL for its key.
func (r *rewriter) visible(relation *schema.Relation, key string) string {
	scopes := r.audience.Scopes
	if r.statement.OnlyScanned[relation] {
		scopes = [][]catalog.Scope{append([]catalog.Scope{catalog.AllData}, plan.RowScopes(r.snapshot, relation)...)}
	}
	return r.visibleIn(scopes, relation, key, 0)
}

// visibleIn is visible for a consent in one scope of each list, after some hops of a route.
func (r *rewriter) visibleIn(scopes [][]catalog.Scope, relation *schema.Relation, key string, hops int) string {
	route := r.route(relation)
	column := relation.Column(route.Column)
	r.result.Filters = true
	switch {
	case route.Kind == catalog.SubjectSession:
		if r.result.TrustsSession = true; r.audience.ChecksSubject {
			return r.consents(scopes, subject)
		}
		return "true"
	case column == nil || hops > mostHops:
		name := catalog.Name{Schema: relation.Namespace, Name: relation.Name}.String()
		r.refuse(name+" has no `subject:` key that says whose data its rows hold",
			"Add the key to the configuration: tables: {"+name+": {subject: COLUMN}}")
		return "false"
	case route.Kind != catalog.SubjectColumn:
		return r.through(scopes, route, column, key, hops)
	case r.audience.ChecksSubject:
		return r.isSubject(key, column) + " AND " + r.consents(scopes, key)
	case r.audience.Subject:
		return r.isSubject(key, column)
	}
	return r.consents(scopes, key)
}

// consents returns the condition that a person has the valid consents, given the SQL for their id.
func (r *rewriter) consents(lists [][]catalog.Scope, key string) string {
	r.result.ReadsConsents = true
	consents := "consent.active "
	if r.audience.WithoutViews {
		consents = "consent.active_rows() "
	}
	conditions := make([]string, len(lists))
	for i, scopes := range lists {
		k := r.alias()
		names := make([]string, len(scopes))
		for j, scope := range scopes {
			names[j] = string(scope)
		}
		wanted := "ANY ('{" + strings.Join(names, ",") + "}')"
		if len(names) == 1 {
			wanted = sqltext.Literal(names[0])
		}
		conditions[i] = "EXISTS (SELECT FROM " + consents + k + " WHERE " + k + ".subject_id" + equals + key + exactly +
			" AND " + k + ".purpose" + equals + sqltext.Literal(r.audience.Purpose) +
			" AND " + k + ".scope" + equals + wanted + r.endOfExists()
	}
	return strings.Join(conditions, " AND ")
}

// endOfExists closes a subquery. For one row a probe of the index is the best plan, and the OFFSET spares
// the planner the search for a join, which takes longer than the query.
func (r *rewriter) endOfExists() string {
	if r.single {
		return " OFFSET 0)"
	}
	return ")"
}

// through follows one hop: some row must be at its other end, and every row there must be visible.
func (r *rewriter) through(scopes [][]catalog.Scope, route catalog.Route, own *schema.Column, key string, hops int) string {
	live := r.snapshot.Schema()
	other := live.Relation(route.Other)
	next := r.route(other).Column
	for _, name := range []string{route.OtherColumn, next} {
		if need := (plan.Need{Relation: other, Column: name}); name != "" && !slices.Contains(r.result.Needs, need) {
			r.result.Needs = append(r.result.Needs, need)
		}
	}
	// Of two collations, one that takes more for equal finds more people, all of whom must be visible.
	far := other.Column(route.OtherColumn)
	looser := own.Loose && own.Collation != far.Collation
	if looser {
		key = collated(key, own)
	} else if own.Collation != far.Collation && own.Collation != 0 {
		key = collated(key, far)
	}
	k := r.alias()
	match := "EXISTS (SELECT FROM " + qualifiedName(other.Namespace, other.Name) + " " + k + " WHERE " + r.afterPrechecks("") +
		k + "." + sqltext.Quote(route.OtherColumn) + r.equality(far.Type) + key + " AND "
	// A unique index does not cover inheritance children.
	unique := !looser && (other.Kind == schema.PartitionedTable || live.Children(other.OID) == nil) &&
		slices.ContainsFunc(other.Keys, func(u schema.Key) bool { return u.Plain && slices.Equal(u.Columns, []string{route.OtherColumn}) })
	r.single = r.single && unique
	end := r.endOfExists()
	visible := r.visibleIn(scopes, other, k+"."+sqltext.Quote(next), hops+1)
	if unique {
		return match + visible + end
	}
	if r.statement.Secured[other] {
		r.refuse("row security on "+other.Name+" may hide some of the people who share a row",
			"Use a role from which no policy on "+other.Name+" hides rows, or a purpose that needs no consent.")
	}
	return match + visible + ") AND NOT " + match + "(" + visible + ") IS NOT TRUE)"
}

// equality returns the operator by which an index on a type finds a value.
func (r *rewriter) equality(oid schema.OID) string {
	live := r.snapshot.Schema()
	if t := live.Base(oid); t != nil && t.Extension != "" {
		for _, operator := range live.OperatorsNamed(t.Namespace, "=") {
			if function := live.Function(operator.Function); operator.Left == t.OID && operator.Right == t.OID && function != nil && function.Language == "c" {
				return " OPERATOR(" + sqltext.Quote(t.Namespace) + ".=) "
			}
		}
	}
	return equals
}

// isSubject compares a key's text with the subject exactly, in a form that the key's index serves.
func (r *rewriter) isSubject(key string, column *schema.Column) string {
	exact := key + exactly + equals + subject
	// The subject is converted only if it is spelt as the type prints it, so the cast cannot fail.
	converted := func(pattern, conversion string) string {
		return key + equals + "(SELECT CASE WHEN " + subject + ` COLLATE pg_catalog."C" OPERATOR(pg_catalog.~) '` + pattern + "' THEN " + conversion + " END)"
	}
	switch t := r.snapshot.Schema().Base(column.Type); {
	case t == nil:
	case t.OID == schema.Text || t.OID == schema.Varchar:
		if !column.Loose {
			return key + equals + subject
		}
		return key + equals + subject + " AND " + exact
	case t.OID == schema.Int2 || t.OID == schema.Int4 || t.OID == schema.Int8:
		number := subject + "::pg_catalog.numeric"
		return converted("^(0|-?[1-9][0-9]{0,18})$", "CASE WHEN "+number+" OPERATOR(pg_catalog.<=) 9223372036854775807 AND "+
			number+" OPERATOR(pg_catalog.>=) '-9223372036854775808' THEN "+subject+"::pg_catalog.int8 END")
	case t.OID == schema.UUID:
		return converted("^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$", subject+"::pg_catalog.uuid")
	case t.Extension == "citext":
		return key + r.equality(t.OID) + subject + "::" + r.typeName(t.OID) + " AND " + exact
	}
	return exact
}

// nameOf returns the qualifier of a source's columns. Two tables of one name can be told apart only by schema.
func nameOf(source *plan.Source) string {
	if source.Aliased || source.Relation == nil {
		return sqltext.Quote(source.Name)
	}
	return qualifiedName(source.Relation.Namespace, source.Name)
}

// sourceVisible returns the condition that a filtered source's current row is visible.
func (r *rewriter) sourceVisible(source *plan.Source) string {
	conditions := make([]string, len(source.Keys))
	defer func() { r.single = false }()
	for i, key := range source.Keys {
		r.single = source.Single
		conditions[i] = r.visible(key.Relation, nameOf(source)+"."+sqltext.Quote(key.Column))
	}
	return strings.Join(conditions, " AND ")
}

// filter returns the condition that limits a source. IS TRUE keeps the planner from making a join of
// it, so that no hidden row leaves the scan, and a cursor can read it backwards.
func (r *rewriter) filter(source *plan.Source) string {
	condition := r.sourceVisible(source)
	direct := !slices.ContainsFunc(source.Keys, func(key plan.Key) bool { return r.route(key.Relation).Kind != catalog.SubjectColumn })
	switch {
	case r.audience.Subject && (direct || !r.needsBarriers), !r.needsBarriers && !r.statement.Scrolls:
	case r.audience.Subject: // the join still lets the planner start from the one person
		condition += " AND (" + condition + ") IS TRUE"
	default:
		condition = "(" + condition + ") IS TRUE"
	}
	return r.afterPrechecks(condition)
}
