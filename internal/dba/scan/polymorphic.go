package scan

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// pair is a polymorphic reference: one column says which table, and another which row.
type pair struct {
	kind, id *column
	role     role
	targets  []pairTarget
	unknown  int  // values that name no table
	isUnseen bool // nothing shows which values it has
}

type pairTarget struct {
	table   *table
	literal string // as SQL
}

var (
	tableWords = terms(`type kind class model table`)
	// className is Order, Shop::Order or App\Models\Order. Any other value is not printed.
	className = compile(`^[A-Za-z]\w*((::|\\|\.)\w+)*$`)
)

// models finds the table that a framework's name for a model stands for.
type models struct {
	byName byName
	users  userTables
}

func newModels(tables []*table, users userTables) models {
	known := models{byName{}, users}
	for _, t := range tables {
		name := strings.Join(splitWords(t.Name), "")
		for _, form := range append(singulars(name), singular(name)) {
			known.byName.add(t, form, t)
		}
	}
	return known
}

func (k models) find(from *table, class string) *table {
	if !className.matches(class) {
		return nil
	}
	parts := strings.FieldsFunc(class, func(c rune) bool { return strings.ContainsRune(`:\.`, c) })
	for i := range parts {
		if i > 0 && !knownWords.has(strings.ToLower(parts[i-1])) && parts[i-1][0] >= 'a' {
			return nil // ann.guest is no class
		}
		if t := k.byName[[2]string{from.Namespace, strings.Join(splitWords(strings.Join(parts[i:], " ")), "")}]; t != nil {
			return t
		}
	}
	if slices.Contains([]string{"user", "principal", "person"}, strings.ToLower(class)) {
		return k.users.of(from)
	}
	return nil
}

// findPairs gives each table the pair that best says whose its rows are. It runs before links are guessed, as an
// owner_id beside an owner_type is no user's id.
func (p *prober) findPairs(users userTables) {
	known := newModels(p.db.tables, users)
	for _, t := range p.db.tables {
		for _, c := range t.columns {
			found := cmp.Or(p.pairByName(t, c, known), p.pairByContentType(t, c, known))
			if found == nil {
				continue
			}
			found.id.key, found.role = true, roleOf(t, found.id, nil)
			if t.pairedIDs = append(t.pairedIDs, found.id); found.role < creator && (t.pair == nil || found.role < t.pair.role) {
				t.pair = found
			}
		}
	}
}

func (t *table) isPaired(c *column) bool { return slices.Contains(t.pairedIDs, c) }

// pairByName recognises owner_type and owner_id, as Rails and Laravel have them.
func (p *prober) pairByName(t *table, kind *column, known models) *pair {
	n := len(kind.spelled) - 1
	if n < 1 || kind.shape&(textual|enumerated) == 0 || !tableWords.lists(kind.spelled[n]) || strings.HasSuffix(kind.TypeName, "]") {
		return nil
	}
	stem := strings.Join(kind.spelled[:n], "")
	id := t.firstColumn(func(c *column) bool {
		own, isID := withoutID(c.spelled)
		return isID && own == stem && c != t.primaryKey() && !t.refersBy(c)
	})
	if id == nil {
		return nil
	}
	values := p.typeValues(t, kind)
	found := &pair{kind: kind, id: id, isUnseen: values == nil}
	for _, v := range values {
		if target := known.find(t, v.text); target != nil {
			found.targets = append(found.targets, pairTarget{target, sqltext.Literal(v.text)})
		} else {
			found.unknown++
		}
	}
	// Beside a table of payments, payment_type mostly says what sort of payment it is.
	if known.byName[[2]string{t.Namespace, stem}] != nil && (len(found.targets) < 2 || found.unknown > 0) || values != nil && found.targets == nil {
		return nil
	}
	return found
}

// pairByContentType recognises Django's content_type_id and object_id.
func (p *prober) pairByContentType(t *table, kind *column, known models) *pair {
	i := slices.IndexFunc(t.links, func(l link) bool {
		return l.column == kind && l.to.column("app_label") != nil && l.to.column("model") != nil
	})
	if i < 0 {
		return nil
	}
	types, key := t.links[i].to, t.links[i].key
	prefix := strings.TrimSuffix(strings.TrimSuffix(strings.TrimSuffix(kind.Name, "_id"), "type"), "content_")
	id := cmp.Or(t.column(prefix+"object_id"), t.column(prefix+"object_pk"), t.column(prefix+"id"))
	if id == nil || id == t.primaryKey() {
		return nil
	}
	found := &pair{kind: kind, id: id, isUnseen: true}
	if !p.mayRead(t, kind) || !p.mayRead(types, types.columns...) {
		return found
	}
	for _, row := range p.query("SELECT %s, app_label || '_' || model FROM %s WHERE %[1]s IN (SELECT %[3]s FROM %[4]s LIMIT %[5]d) ORDER BY 1",
		key.sql(), types.sql(), kind.sql(), t.sql(), p.rows*typeRows) {
		found.isUnseen = false
		target := known.find(t, row[1])
		if _, err := strconv.Atoi(row[0]); err == nil && target != nil {
			found.targets = append(found.targets, pairTarget{target, row[0]})
		} else {
			found.unknown++
		}
	}
	return found
}

// followTypes gives a route for each type to the tables that have no link straight to a person. It may run again, for
// the targets that have got a subject since.
func (r *router) followTypes() {
	for changed := true; changed; {
		changed = false
		for _, t := range r.tables {
			if t.pair == nil || !t.prefersPair() {
				continue
			}
			if routes, cost := r.routesOf(t); routes != nil && (t.subject.link.from != nil || len(routes) > len(t.subject.routes)) {
				t.subject = subject{routes: routes, cost: cost, reason: t.pair.kind.Name + " says which table " + t.pair.id.Name + " refers to"}
				r.follow([]*table{t}, r.isStrong)
				changed = true
			}
		}
	}
}

func (t *table) prefersPair() bool {
	s := t.subject
	if s.link.from != nil {
		return t.pair.role < party && (s.link.to.topic != people || t.pair.role < s.link.role) || s.cost >= staffCost
	}
	return !s.found() || s.routes != nil && s.routes[0].when.sql != ""
}

func (r *router) routesOf(t *table) (routes []route, cost int) {
	targets := t.pair.targets
	if t.pair.isUnseen {
		targets = r.likelyTargets(t)
	}
	for _, target := range targets {
		key := target.table.primaryKey()
		if key == nil || !target.table.subject.isTarget() || target.table.isShared() || target.table.leadsTo(t) {
			continue
		}
		when := condition{sql: sqltext.QuoteIfNeeded(t.pair.kind.Name) + " = " + target.literal, columns: []*column{t.pair.kind}}
		way := route{when: when, columns: []*column{t.pair.id}, to: target.table, keys: []*column{key}}
		if !sameType(r.live, t.pair.id, key) {
			// A plain subject column may spell an id as text, but would be taken for that of any kind of people.
			if t.pair.id.shape != textual || !slices.Equal(r.roots, []*table{target.table}) || !r.usesPeople() {
				continue
			}
			way.to, way.keys, t.aliasTables = nil, nil, []*table{target.table}
		}
		routes, cost = append(routes, way), max(cost, target.table.subject.cost%staffCost+hopCost)
	}
	return routes, cost
}

// likelyTargets serves an empty table whose pair names a person, or what the row is attached to, as in addressable_id.
// Its types are taken to be the people, under the names that the framework would give them.
func (r *router) likelyTargets(t *table) (targets []pairTarget) {
	stem := strings.Join(t.pair.id.stem(), "")
	if t.pair.kind.shape != textual || t.pair.role >= party && (!strings.HasSuffix(stem, "able") || !t.protects()) {
		return nil
	}
	namespace := ""
	if slices.ContainsFunc(r.tables, func(t *table) bool { return t.Name == "migrations" && t.column("batch") != nil }) {
		namespace = `App\Models\` // Laravel's
	}
	for _, root := range r.roots {
		class := namespace
		for word := range strings.SplitSeq(kindName(root), "_") {
			class += strings.ToUpper(word[:1]) + word[1:]
		}
		targets = append(targets, pairTarget{root, sqltext.Literal(class)})
	}
	return targets
}

// doubt says which of the pair's types have no route, or returns "".
func (p *pair) doubt(routes []route) string {
	if p.isUnseen {
		return fmt.Sprintf("no value of %s was seen; give each type that the application writes a route with `when`", p.kind.Name)
	}
	var others []string
	for _, target := range p.targets {
		if !slices.ContainsFunc(routes, func(way route) bool { return strings.HasSuffix(way.when.sql, " = "+target.literal) }) {
			others = append(others, target.table.name.String())
		}
	}
	if p.unknown > 0 {
		others = append(others, fmt.Sprintf("%d type(s) that name no table", p.unknown))
	}
	if others == nil {
		return ""
	}
	return fmt.Sprintf("%s also stands for %s; those rows are withheld until they get a route, or `not_personal`", p.kind.Name, someOf(others))
}
