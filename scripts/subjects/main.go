// Command subjects scores the subjects in a configuration that scan has proposed against a file of labels:
//
//	go run ./scripts/subjects scripts/subjects/labels/redmine.txt proposed.yaml
//
// A line of labels is a table, a colon, and the answers that count as right, with | between them. An answer is "people"
// for a table of people, "column>table" for a route, or "-" for no subject. A table that may have "-" or a subject
// is debatable, and counts for neither figure.
package main

import (
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
)

const none = "-"

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: subjects LABELS CONFIGURATION")
	}
	labels, err := os.ReadFile(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	cfg, err := config.Load(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	var with, right, without, given, debatable int
	for line := range strings.Lines(string(labels)) {
		table, text, found := strings.Cut(strings.TrimSpace(line), ": ")
		if !found || strings.HasPrefix(table, "#") {
			continue
		}
		want, got := strings.Split(text, " | "), answers(cfg.Classification, table)
		isRight := slices.ContainsFunc(got, func(answer string) bool { return slices.Contains(want, answer) })
		switch {
		case !slices.Contains(want, none):
			if with++; isRight {
				right++
			}
		case len(want) == 1:
			if without++; !isRight {
				given++
			}
		default:
			debatable++
		}
		if !isRight {
			fmt.Printf("%s: proposed %s, labelled %s\n", table, strings.Join(got, " and "), text)
		}
	}
	fmt.Printf("right for %d of %d tables with a subject (%.0f%%); %d of %d without one got one; %d debatable\n",
		right, with, 100*float64(right)/float64(with), given, without, debatable)
}

// answers returns a table's routes as the labels spell them.
func answers(c *catalog.Classification, name string) (list []string) {
	i := slices.IndexFunc(c.Tables, func(t catalog.Table) bool { return t.Name.Name == name })
	if i < 0 || c.Tables[i].Subject.Kind == catalog.NoSubject {
		return []string{none}
	}
	if slices.ContainsFunc(c.People, func(p catalog.People) bool { return p.ID.Table.Name == name }) {
		return []string{"people"}
	}
	routes := c.Tables[i].Routes
	if s := c.Tables[i].Subject; routes == nil {
		routes = []catalog.SubjectRoute{{Kind: s.Kind, Columns: []string{s.Column}, Other: s.Other.Table}}
	}
	for _, route := range routes {
		columns := strings.Join(route.Columns, ",")
		if route.Kind != catalog.SubjectColumn {
			list = append(list, columns+">"+route.Other.Name)
			continue
		}
		// A plain column is compared with the names of all people.
		for _, people := range c.People {
			list = append(list, columns+">"+people.ID.Table.Name)
		}
		if c.People == nil {
			list = append(list, columns)
		}
	}
	return list
}
