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

// usesPeople reports whether the configuration has, or is to get, the key `people`. An existing file keeps its ways,
// and so does a database that mostly knows its people by the ids of another.
func (r *router) usesPeople() bool {
	if r.existing != nil {
		return len(r.existing.People) > 0
	}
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
		if c := t.ownEmail(); t.subject.stated {
			continue
		} else if c != nil {
			t.subject.routes[0].columns = []*column{c}
			t.subject.reason = "each row is a person; consents must name them by this email address"
		} else {
			t.subject.reason = "each row is a person; consents must name them by this key, which no other table may use for other people"
		}
	}
}

// namePeople returns the kinds of people, and has the routes by alias lead to them.
func (r *router) namePeople() []*population {
	all := r.statedPeople()
	for _, t := range r.roots {
		if !t.subject.stated {
			all = append(all, newPopulation(t, all))
		}
	}
	known := slices.Clone(all)
	for _, t := range r.tables {
		if len(t.subject.routes) != 1 || !t.subject.routes[0].isAlias || t.leadToAliases(known) {
			continue
		}
		// Nobody else has such a name, so these are people of their own.
		t.subject.isRoot = true
		all = append(all, newPopulation(t, all))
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

func newPopulation(t *table, others []*population) *population {
	way := t.subject.routes[0]
	p := &population{name: kindName(t), table: t, id: way.columns[0]}
	for n := 2; slices.ContainsFunc(others, func(other *population) bool { return other.name == p.name }); n++ {
		p.name = fmt.Sprint(kindName(t), "_", n)
	}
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
		if c := l.from.ownEmail(); c != nil && l.isChosen() && l.from.listsAddresses() {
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
			if fitting = append(fitting, a); !p.table.staff() {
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

// populationOf returns the one kind of people that a table's rows lead to by plain references, or nil.
func populationOf(t *table, all []*population) *population {
	for !t.subject.isRoot && len(t.subject.routes) == 1 && t.subject.routes[0].to != nil && !t.subject.routes[0].reversed {
		t = t.subject.routes[0].to
	}
	if i := slices.IndexFunc(all, func(p *population) bool { return p.table == t }); i >= 0 {
		return all[i]
	}
	return nil
}

// explain returns the comment on the entry.
func (p *population) explain() string {
	reason := "each row of " + p.table.name.String() + " is a person"
	if p.id == p.table.ownEmail() || p.table.subject.routes[0].isAlias {
		reason += "; no other single column tells them apart, so consents will not follow a change of " + p.id.Name
	}
	return reason
}
