//go:build verify

package verify

import (
	"fmt"
	"maps"
	"slices"
)

// peopleModel repeats what the documents say of `people`, `consent_from`, dates and idempotency keys, for one purpose.
// Its times are numbers from 1, so that 0 can mean never.
type peopleModel struct {
	people   []person
	strayNos map[string]int // the latest no under each address that fitted nobody
	keysUsed map[string]bool
}

// optIn is a person's row in the application's table.
type optIn string

const (
	noRow    optIn = "no row"
	optedIn  optIn = "yes"
	optedOut optIn = "no"
)

type person struct {
	address string
	optIn   optIn
	since   int
	no      int   // their latest withdrawal
	grants  []int // the times of their valid consents, in the order of storing
}

func (p person) isLifted() bool {
	return slices.ContainsFunc(p.grants, func(at int) bool { return at > p.no })
}

func (p person) isVisible() bool {
	if p.optIn == noRow {
		return len(p.grants) > 0
	}
	return p.optIn == optedIn && (p.no == 0 || p.isLifted() || p.since > p.no)
}

func (m peopleModel) clone() peopleModel {
	people := slices.Clone(m.people)
	for i := range people {
		people[i].grants = slices.Clone(people[i].grants)
	}
	return peopleModel{people, maps.Clone(m.strayNos), maps.Clone(m.keysUsed)}
}

func (m *peopleModel) holders(address string) (found []*person) {
	for i := range m.people {
		if m.people[i].address == address {
			found = append(found, &m.people[i])
		}
	}
	return found
}

// grant reports whether it is accepted. One that is no later than a no is accepted, and changes nothing.
func (m *peopleModel) grant(address string, at int, key string) bool {
	found := m.holders(address)
	if m.keysUsed[key] {
		return true
	}
	if len(found) != 1 || found[0].optIn == optedOut {
		return false
	}
	if key != "" {
		m.keysUsed[key] = true
	}
	if p := found[0]; at > p.no && at > m.strayNos[address] {
		p.grants = append(p.grants, at)
	} else if at > p.no { // the consent is stored as ended, which makes that no theirs
		p.no = m.strayNos[address]
	}
	return true
}

// withdraw reports whether the address fits anybody.
func (m *peopleModel) withdraw(address string, at int) bool {
	found := m.holders(address)
	for _, p := range found {
		p.grants = slices.DeleteFunc(p.grants, func(granted int) bool { return granted <= at })
		p.sayNo(at)
	}
	if found == nil {
		m.strayNos[address] = max(m.strayNos[address], at)
	}
	return found != nil
}

// sayNo also applies `withdraw`, unless the person has agreed since.
func (p *person) sayNo(at int) {
	if at <= p.no {
		return
	}
	if p.no = at; p.optIn == optedIn && p.since <= at && !p.isLifted() {
		p.optIn = optedOut
	}
}

// String is the same for two states that differ only in how far apart their times are.
func (m peopleModel) String() string {
	m = m.clone()
	times := append(slices.Collect(maps.Values(m.strayNos)), 0)
	for _, p := range m.people {
		times = append(append(times, p.since, p.no), p.grants...)
	}
	slices.Sort(times)
	times = slices.Compact(times)
	for i := range m.people {
		p := &m.people[i]
		p.since, p.no = slices.Index(times, p.since), slices.Index(times, p.no)
		for j, at := range p.grants {
			p.grants[j] = slices.Index(times, at)
		}
	}
	for address, at := range m.strayNos {
		m.strayNos[address] = slices.Index(times, at)
	}
	return fmt.Sprint(m.people, m.strayNos, m.keysUsed)
}
