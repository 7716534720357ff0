package scan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
)

// population is one entry of the key `people`.
type population struct {
	name    string
	table   *table
	id      *column
	aliases []alias
	stated  bool // by the existing configuration
}

type alias struct {
	table  *table
	column *column
}

func (a alias) name() catalog.ColumnName {
	return catalog.ColumnName{Table: a.table.name, Column: a.column.Name}
}

// usesPeople reports whether the configuration has, or is to get, the key `people`. An existing file keeps its ways.
func (r *router) usesPeople() bool {
	if r.existing != nil {
		return len(r.existing.People) > 0
	}
	return r.wantsPeople() && r.unreadableRoots() == nil
}

// unreadableRoots returns the tables of people that the proxy could not read, so that `check` would fail.
func (r *router) unreadableRoots() (names []string) {
	for _, t := range r.roots {
		if !t.isReadable() {
			names = append(names, t.name.String())
		}
	}
	return names
}

// wantsPeople is false for a database that mostly knows its people by the ids of another.
func (r *router) wantsPeople() bool {
	lead := 0
	for _, t := range r.tables {
		if t.subject.found() {
			lead++
		} else if t.foreignID() != nil {
			lead--
		}
	}
	return len(r.roots) > 0 && lead >= 0
}

// nameByColumns serves a file without `people`. It prefers an email address to a number, which another table may use
// for another person.
func (r *router) nameByColumns() {
	for _, t := range r.roots {
		if t.subject.stated {
			continue
		}
		if c := t.ownEmail(); c != nil {
			t.subject.routes[0].columns = []*column{c}
			t.subject.reason = "each row is a person; consents must name them by this email address"
		} else {
			t.subject.reason = "each row is a person; consents must name them by this key, which no other table may use for other people"
		}
	}
}

// namePeople returns the kinds of people, and has the routes by alias lead to them.
func (r *router) namePeople() []*population {
	all, taken := r.statedPeople(), map[string]bool{}
	for _, p := range all {
		taken[p.name] = true
	}
	for _, t := range r.roots {
		if !t.subject.stated {
			all = append(all, newPopulation(t, taken))
		}
	}
	known := slices.Clone(all)
	for _, t := range r.tables {
		if len(t.subject.routes) != 1 || !t.subject.routes[0].isAlias || t.leadToAliases(known) {
			continue
		}
		// Nobody else has such a name, so these are people of their own.
		if t.subject.routes[0].columns[0].isLogin() || !t.isReadable() {
			r.dropSubject(t)
			continue
		}
		t.subject.isRoot = true
		all = append(all, newPopulation(t, taken))
	}
	return all
}

func (r *router) statedPeople() (all []*population) {
	if r.existing == nil {
		return nil
	}
	find := func(name catalog.ColumnName) (found alias) {
		if i := slices.IndexFunc(r.tables, func(t *table) bool { return t.name == name.Table }); i >= 0 {
			found = alias{r.tables[i], r.tables[i].column(name.Column)}
		}
		return found
	}
	for _, stated := range r.existing.People {
		id := find(stated.ID)
		p := &population{name: stated.Name, table: id.table, id: id.column, stated: true}
		for _, name := range stated.Aliases {
			if a := find(name); a.column != nil {
				p.aliases = append(p.aliases, a)
			}
		}
		all = append(all, p)
	}
	return all
}

func newPopulation(t *table, taken map[string]bool) *population {
	way := t.subject.routes[0]
	p := &population{name: kindName(t), table: t, id: way.columns[0]}
	if qualified := t.Namespace + "_" + p.name; taken[p.name] && kindNameForm.matches(qualified) {
		p.name = qualified
	}
	for n, name := 2, p.name; taken[p.name]; n++ {
		p.name = fmt.Sprint(name, "_", n)
	}
	taken[p.name] = true
	if way.isAlias {
		p.aliases = []alias{{t, p.id}}
		return p
	}
	for _, c := range []*column{t.ownEmail(), t.ownLogin()} {
		if c != nil {
			p.aliases = append(p.aliases, alias{t, c})
		}
	}
	for _, l := range t.referrers {
		if c := l.from.ownEmail(); c != nil && l.isChosen() && l.from.listsAddresses() && l.from.isReadable() {
			p.aliases = append(p.aliases, alias{l.from, c})
		}
	}
	return p
}

// listsAddresses recognises the table of a person's own email addresses, or an account of theirs.
func (t *table) listsAddresses() bool {
	isOfAddresses := emailWords.anywhereIn(t.words) && (emailWords.heads(t.head()) || homeWords.has(t.head()))
	isMessage := t.has(func(c *column) bool { return c.states(&freeText) })
	return len(t.parents) == 0 && !t.isSuppressionList() && (isOfAddresses && !isMessage || t.topic == people && t.subject.link.column.unique)
}

var kindNameForm = compile(`^[a-z][a-z0-9_]{0,50}$`)

// kindName returns customer for tbl_Customers.
func kindName(t *table) string {
	name := strings.Join(nouns(splitWords(t.Name)), "_")
	if !kindNameForm.matches(name) {
		return "person"
	}
	return singular(name)
}

func singular(name string) string {
	for _, ending := range [][2]string{{"people", "person"}, {"children", "child"}, {"ies", "y"}, {"sses", "ss"}, {"ches", "ch"}, {"ss", "ss"}, {"us", "us"}, {"s", ""}} {
		if stem, found := strings.CutSuffix(name, ending[0]); found && stem+ending[1] != "" {
			return stem + ending[1]
		}
	}
	return name
}

// leadToAliases completes a route by alias, and reports whether there are any of its sort. A plain subject column is
// compared with them all, so it serves where there are several.
func (t *table) leadToAliases(all []*population) bool {
	way := &t.subject.routes[0]
	own := way.columns[0]
	var fitting, ofCustomers []alias
	for _, p := range all {
		aliases := p.aliases
		if own.states(&phone) && p.table != nil {
			aliases = []alias{{p.table, p.table.firstColumn(func(c *column) bool { return c.shape == textual && c.states(&phone) })}}
		}
		for _, a := range aliases {
			if a.column == nil || own.isLogin() != (a.column == a.table.ownLogin()) {
				continue
			}
			if fitting = append(fitting, a); !a.table.staff() && (p.table == nil || !p.table.staff()) {
				ofCustomers = append(ofCustomers, a)
			}
		}
	}
	switch {
	case fitting == nil:
		return false
	case own.states(&phone), len(ofCustomers) == 1 && !t.isSuppressionList():
		target := slices.Concat(ofCustomers, fitting)[0]
		way.to, way.keys = target.table, []*column{target.column}
	default:
		for _, a := range fitting {
			t.aliasTables = append(t.aliasTables, a.table)
		}
	}
	t.subject.reason += "; a row that fits nobody in `people` is withheld"
	return true
}

// leadsToPeople reports whether a table's rows lead to one kind of people by plain references, which the login can follow.
func (t *table) leadsToPeople(all []*population) bool {
	for t.isReadable() && !t.subject.isRoot && len(t.subject.routes) == 1 && t.subject.routes[0].to != nil && !t.subject.routes[0].reversed {
		t = t.subject.routes[0].to
	}
	return t.isReadable() && slices.ContainsFunc(all, func(p *population) bool { return p.table == t })
}

// explain returns the comment on the entry.
func (p *population) explain() string {
	reason := "each row of " + p.table.name.String() + " is a person"
	if p.id == p.table.ownEmail() || p.table.subject.routes[0].isAlias {
		reason += "; no other single column tells them apart, so consents will not follow a change of " + p.id.Name
	}
	return reason
}
