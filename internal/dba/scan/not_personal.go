package scan

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

var (
	collectiveWords = terms(`group org organization organisation company team business corporation institution firma unternehmen entreprise
		societe empresa azienda bedrijf`)
	programWords = terms(`bot robot system machine service application app integration`)
	// placeholderWords name the one account that stands in for everybody who is not signed in, or was deleted.
	placeholderWords = terms(`anonymous ghost`)
	accountWords     = terms(`user account actor principal entity party customer client contact member partner record`)
	sortColumnWords  = terms(`type typ kind class discriminator art tipo soort`)
)

// findNotPersonal looks for the groups, organisations and programs that are kept among people. It lists the values
// that are nobody, and not those that are someone, so that a value it has not seen stays protected.
func (p *prober) findNotPersonal(t *table) {
	var parts []string
	add := func(c *column, sql, reason string) {
		parts = append(parts, sql)
		t.notPersonal.columns, t.notPersonal.reason = append(t.notPersonal.columns, c), reason
	}
	for _, c := range t.columns {
		name := sqltext.QuoteIfNeeded(c.Name)
		words := slices.DeleteFunc(slices.Clone(c.words), func(word string) bool { return flagWords.lists(word) || accountWords.has(word) || t.isCalled(word) })
		switch {
		case len(words) != 1 || strings.HasSuffix(c.TypeName, "]"):
		case c.shape == boolean && (c.words[0] == "is" || robotWords.lists(words[0])) && namesNobody(c.words, 0):
			add(c, name, "its name suggests rows that are no people")
		case !sortColumnWords.lists(words[0]):
		case c.shape&(textual|enumerated) != 0:
			values := p.typeValues(t, c)
			literals, doubtful := nobodyAmong(values)
			if doubtful != nil {
				t.doubt("rows with %s may be no people, but they have people's names", isAnyOf(name, doubtful))
			}
			if literals != nil {
				add(c, isAnyOf(name, literals), "these values suggest rows that are no people")
			} else if values == nil {
				t.doubt("if %s tells people from groups, organisations or bots, add `not_personal`", c.Name)
			}
		case c.shape == integer:
			if literal, by := p.collectiveCode(t, c); literal != "" {
				add(c, name+" = "+literal, by+" refers to these rows, and none has a password")
			} else {
				t.doubt("if %s tells people from groups, organisations or bots, add `not_personal`", c.Name)
			}
		}
	}
	t.notPersonal.sql = strings.Join(parts, " OR ")
}

func isAnyOf(name string, literals []string) string {
	if len(literals) == 1 {
		return name + " = " + literals[0]
	}
	return name + " IN (" + strings.Join(literals, ", ") + ")"
}

// nobodyAmong keeps apart the values whose rows have names, as those of people with a group ticket do.
func nobodyAmong(values []typeValue) (literals, doubtful []string) {
	for _, v := range values {
		switch words := splitWords(v.text); {
		case !namesNobody(words, v.rows):
		case v.withName > 0 && !slices.ContainsFunc(words, robotWords.lists) && !slices.ContainsFunc(words, placeholderWords.lists):
			doubtful = append(doubtful, sqltext.Literal(v.text))
		default:
			literals = append(literals, sqltext.Literal(v.text))
		}
	}
	return literals, doubtful
}

// namesNobody recognises Group, AnonymousUser and service_account, and not team_member or a firm's own name.
func namesNobody(words []string, rows int) bool {
	if i := slices.Index(words, "non"); i > 0 && i == len(words)-2 && personWords.has(words[i+1]) {
		words = words[:i]
	}
	hasSort := false
	for _, word := range words {
		switch {
		case programWords.lists(word), placeholderWords.lists(word) && rows == 1: // many anonymous donors are people
			hasSort = true
		case collectiveWords.lists(word):
			hasSort = true
			if slices.Contains(words, "user") || slices.Contains(words, "contact") { // someone who works there
				return false
			}
		case word != "member" && accountWords.lists(word), flagWords.lists(word), word == "models", word == "project":
		default:
			return false
		}
	}
	isPlainUser := slices.Contains(words, "user") && slices.ContainsFunc(words, func(word string) bool { return word == "app" || word == "application" || word == "service" })
	return hasSort && !isPlainUser
}

// collectiveCode returns the number that a type column has for organisations, and the column that shows it: an org_id
// that only ever holds the ids of rows with that number.
func (p *prober) collectiveCode(t *table, kind *column) (literal, by string) {
	id := t.primaryKey()
	if id == nil || !t.has(holdsPassword) || !p.mayRead(t, id, kind) {
		return "", ""
	}
	values := p.typeValues(t, kind)
	if !slices.ContainsFunc(values, func(v typeValue) bool { return v.withPassword > 0 }) {
		return "", ""
	}
	for _, other := range p.db.tables {
		c := other.firstColumn(func(c *column) bool {
			stem, isID := withoutID(c.words)
			leadsElsewhere := slices.ContainsFunc(other.links, func(l link) bool { return l.column == c && l.to != t })
			return isID && collectiveWords.lists(stem) && !leadsElsewhere && sameType(p.db.live, c, id)
		})
		// Only a table of memberships has both a person's and an organisation's id for certain.
		if c == nil || !p.mayRead(other, c) || !slices.ContainsFunc(other.links, func(l link) bool { return l.to == t && l.column != c }) {
			continue
		}
		found := p.query("SELECT DISTINCT u.%s FROM (SELECT %s id FROM %s LIMIT %d) o LEFT JOIN %s u ON u.%s = o.id WHERE o.id::text <> '0' LIMIT 2",
			kind.sql(), c.sql(), other.sql(), p.rows, t.sql(), id.sql())
		if len(found) != 1 || !slices.ContainsFunc(values, func(v typeValue) bool { return v.text == found[0][0] && v.withPassword == 0 }) {
			continue
		}
		if _, err := strconv.Atoi(found[0][0]); err == nil {
			return found[0][0], fmt.Sprintf("%s.%s", other.name, c.Name)
		}
	}
	return "", ""
}
