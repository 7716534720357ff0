package plan

import "github.com/consentproxy/consentproxy/internal/sql/effects"

// usage is what an expression or a query does, as far as the plan depends on it.
type usage struct {
	risk risk
	// early is set where something that can fail might see rows before the last join.
	early    bool
	volatile bool
	// scansFiltered is set where it scans filtered rows.
	scansFiltered bool
	// equates is set where a condition equates something that can fail with something variable.
	equates bool
	// meetsFalliblePolicy is set where it scans a relation whose policy can fail.
	meetsFalliblePolicy bool
	reads               []columnRead
	scans               []*scan
}

// risk is the ways in which something can tell of a hidden row.
type risk uint8

const (
	mayError      risk = 1 << iota
	looksFallible      // see bind.LooksFallible
	policyError        // within a policy: another table's policy can fail
	// notLeakproof is not known to fail, and yet must wait for the filter.
	notLeakproof

	fails = mayError | looksFallible | policyError
)

// ofColumn returns the risk of reading a column that is computed with this one.
func (r risk) ofColumn() risk {
	if r&fails != 0 {
		return mayError
	}
	return r
}

// columnRead is a use of a column of an item.
type columnRead struct {
	*item
	name string
}

// scan is one place where a statement reads a relation's rows.
type scan struct{ effects.Scan }

func (u *usage) add(other usage) {
	u.risk, u.early, u.volatile = u.risk|other.risk, u.early || other.early, u.volatile || other.volatile
	u.scansFiltered, u.equates = u.scansFiltered || other.scansFiltered, u.equates || other.equates
	u.meetsFalliblePolicy = u.meetsFalliblePolicy || other.meetsFalliblePolicy
	u.reads, u.scans = append(u.reads, other.reads...), append(u.scans, other.scans...)
}

// addRisk adds a risk of something that runs only on the statement's final rows if late is set.
func (u *usage) addRisk(r risk, late bool) {
	u.risk, u.early = u.risk|r, u.early || r != 0 && !late
}

// countReads counts the reads of each column.
func countReads(reads []columnRead) map[Column]int {
	var counts map[Column]int
	for _, r := range reads {
		if counts == nil {
			counts = map[Column]int{}
		}
		counts[Column{Source: r.source, Name: r.name}]++
	}
	return counts
}
