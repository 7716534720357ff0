package scan

import (
	"fmt"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

func (p *Proposal) peopleSection() string {
	if p.withoutPeople != "" {
		return comment("The key "+p.withoutPeople+".") + "\n\n"
	}
	if p.people == nil {
		return ""
	}
	var out strings.Builder
	fmt.Fprintf(&out, "# A consent is kept under a person's kind and id, as in %s:7. Commands take an alias too, which the proxy's login looks up.\npeople:\n", p.people[0].name)
	for _, kind := range p.people {
		pairs := "id: " + scalar(alias{kind.table, kind.id}.name().String())
		if kind.aliases != nil {
			names := make([]string, len(kind.aliases))
			for i, a := range kind.aliases {
				names[i] = scalar(a.name().String())
			}
			pairs += ", aliases: [" + strings.Join(names, ", ") + "]"
		}
		fmt.Fprintf(&out, "  %s: {%s}  %s\n", key(kind.name), pairs, comment(kind.explain()))
	}
	return out.String() + "\n"
}

func (p *Proposal) purposes() string {
	s := p.source
	if s == nil {
		return ""
	}
	if s.table == nil {
		return unsure("", s.doubts) + "# No `consent_from` is proposed: it needs an opt-in, in a table that the login can follow to one kind of `people`.\n\n"
	}
	pairs := "table: " + scalar(s.table.name.String()) + ", where: " + expression(s.where)
	if s.since != "" {
		pairs += ", since: " + scalar(sqltext.QuoteIfNeeded(s.since))
	}
	if s.withdraw != "" {
		pairs += ", withdraw: " + expression(s.withdraw)
	}
	return "# The application seems to keep this consent itself. Remove the key to go by the proxy's store alone.\npurposes:\n  marketing:\n" +
		unsure("    ", s.doubts) + "    consent_from: {" + pairs + "}\n\n"
}

func unsure(indent string, doubts []string) (lines string) {
	for _, doubt := range doubts {
		lines += indent + comment("Unsure: "+doubt+".") + "\n"
	}
	return lines
}

// subjectKeys returns the lines of a table's entry that say whose its rows are.
func (t *table) subjectKeys() string {
	var out strings.Builder
	s := t.subject
	if !s.found() && t.protects() && len(t.parents) == 0 {
		out.WriteString("    # No subject was found. Until there is one, a purpose that needs consent cannot use these columns.\n")
	}
	if s.needed || !s.found() {
		out.WriteString(unsure("    ", t.doubts))
	}
	switch {
	case !s.needed:
		return out.String()
	case t.isListed:
	case len(s.routes) == 1:
		fmt.Fprintf(&out, "    subject: %s  %s\n", s.routes[0].spell(), comment(s.reason))
	default:
		fmt.Fprintf(&out, "    subject:  %s\n", comment(s.reason))
		for _, way := range s.routes {
			fmt.Fprintf(&out, "      - %s\n", way.spell())
		}
	}
	if t.notPersonal.sql != "" {
		fmt.Fprintf(&out, "    not_personal: %s  %s\n", expression(t.notPersonal.sql), comment(t.notPersonal.reason+"; they are never hidden or erased"))
	}
	if t.isSuppressionList() {
		out.WriteString("    suppression: true  # its name suggests people to leave out, so NOT EXISTS tests every row\n")
	}
	return out.String()
}

func (r route) spell() string {
	own := make([]string, len(r.columns))
	for i, c := range r.columns {
		own[i] = scalar(sqltext.QuoteIfNeeded(c.Name))
	}
	when := ""
	if r.when.sql != "" {
		when = "when: " + expression(r.when.sql) + ", "
	}
	switch {
	case r.to == nil && when != "":
		return "{" + when + "column: " + own[0] + "}"
	case r.to == nil && own[0] == "session":
		return scalar(sqltext.Quote(own[0]))
	case r.to == nil:
		return own[0]
	}
	far := make([]string, len(r.keys))
	for i, c := range r.keys {
		far[i] = scalar(alias{r.to, c}.name().String())
	}
	direction := "references"
	if r.reversed {
		direction = "referenced_by"
	}
	return fmt.Sprintf("{%svia: %s, %s: %s}", when, oneOrList(own), direction, oneOrList(far))
}

func oneOrList(items []string) string {
	if len(items) == 1 {
		return items[0]
	}
	return "[" + strings.Join(items, ", ") + "]"
}

// expression is scalar for SQL, whose own quotes are easier to read between double ones.
func expression(sql string) string {
	if strings.ContainsAny(sql, `"\$`) || strings.ContainsFunc(sql, unprintable) {
		return scalar(sql)
	}
	return `"` + sql + `"`
}
