package importer

import (
	"fmt"
	"path/filepath"
	"regexp"
)

// Listing says whom a file lists, where its rows do not.
type Listing string

// The listings.
const (
	Subscribed   Listing = "subscribed"
	Unsubscribed Listing = "unsubscribed"
)

// Listings returns both.
func Listings() []Listing { return []Listing{Subscribed, Unsubscribed} }

var (
	namesNo = anyWord(`unsub\w* optouts? donot\w+ do_not dnc b(?:lo|la)ck(?:list\w*|ed) denylist\w* suppress\w* exclu(?:ded|sions?) complain\w* spam\w*
		junk withdrawn withdrawals revoked cancell?ed abgemeldet\w* abmeldung\w* sperrliste desinscri\w* desabonn\w*`)
	namesNeither = regexp.MustCompile(`\b(?:bounce[sd]?|unconfirmed|pending|(?:non|never|not) ?subscribed|invalid emails)\b|^cleaned (?:members|email|segment)\b`)
	// namesMixture finds a name such as "all_without_unsubscribed".
	namesMixture = anyWord(`without excl excluding except minus less no not and with incl including plus subscribed active removed filtered ohne sans`)
)

// listedAs returns what a file's name, or the title above its header, says of its rows, or "".
func listedAs(path, title string, l *layout) (Answer, error) {
	name := words(filepath.Base(path))
	answer, said := Answer(""), ""
	if said = namesNo.FindString(name); said != "" {
		answer = No
	} else if said = namesNeither.FindString(name); said != "" {
		answer = Neither
	}
	isPlain := answer != "" && l.purpose != "" && !namesMixture.MatchString(namesNeither.ReplaceAllString(namesNo.ReplaceAllString(name, ""), ""))
	if said == "" {
		said = namesNo.FindString(words(title))
	}
	switch {
	case isPlain:
		return answer, nil
	case said == "" || l.has(Role.decides):
		return "", nil
	}
	return "", fmt.Errorf("the file's name or title says %q, and no column says who consents; "+
		"if everyone in it has said no, add --list-of unsubscribed", said)
}
