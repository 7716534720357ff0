package main

import "strings"

// password is that of every person and every database role.
const password = "correct-horse-9"

// person has an account in each application. No login, last name or address is part of another, or of a page's own text.
type person struct {
	First, Last string
	Consents    bool
}

// The first is the administrator.
var people = []person{
	{"Ann", "Abernathy", true}, {"Bruno", "Bellweather", false},
	{"Cleo", "Castellano", true}, {"Dana", "Dragomir", false},
	{"Emil", "Eskildsen", true}, {"Fay", "Fairbrother", false},
	{"Gus", "Grzybowski", true}, {"Hana", "Hashimoto", false},
	{"Ivo", "Ibarrondo", true}, {"Jo", "Jankauskas", false},
	{"Kai", "Kowalczyk", true}, {"Lea", "Lindqvist", false},
}

func (p person) Login() string { return strings.ToLower(p.First[:1] + p.Last) }
func (p person) Email() string { return strings.ToLower(p.First+"."+p.Last) + "@example.com" }

// mention is a person's login, last name or address, found in a page.
type mention struct {
	person person
	value  string
}

func (m mention) String() string { return m.value }

func mentionsIn(text string) (found []mention) {
	for _, p := range people {
		for _, value := range []string{p.Login(), p.Last, p.Email()} {
			if strings.Contains(text, value) {
				found = append(found, mention{p, value})
			}
		}
	}
	return found
}
