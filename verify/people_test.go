//go:build verify

package verify

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestPeopleAgreeWithTheModel(t *testing.T) {
	t.Parallel()
	s := newPeopleSystem(t, "")
	const count = 3
	seen := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		s.reset(count)
		address, who := func() string { return pick(t, addresses...) }, func() int { return rapid.IntRange(0, count-1).Draw(t, "person") }
		ago := func() int { return rapid.IntRange(0, 12).Draw(t, "steps ago") }
		steps := []func(){
			func() { s.grant(address(), -1, false) },
			func() { s.grant(address(), ago(), false) },
			func() { s.grant(address(), -1, true) },
			func() { s.withdraw(address()) },
			func() { s.withdrawNewest(who()) },
			func() { s.changeAddress(who(), address()) },
			func() { s.importRow(address(), ago(), pick(t, false, true)) },
			func() { s.setFlag(who(), pick(t, optedIn, optedOut, optedIn, noRow), pick(t, false, true)) },
		}
		for range 25 {
			pick(t, steps...)()
			if fault := s.disagreement(); fault != "" {
				t.Fatalf("%s, in %s", fault, s.peopleModel)
			}
			for _, p := range s.people {
				seen[p.isVisible()]++
			}
		}
		if v, err := s.proxy.Store().Verify(t.Context(), ""); err != nil || len(v.Findings) > 0 {
			t.Fatalf("the log does not verify: %v %v", err, v.Findings)
		}
	})
	if t.Logf("a person was visible %d times, and hidden %d", seen[true], seen[false]); min(seen[true], seen[false]) < 300 {
		t.Error("the runs hardly reach one of the outcomes")
	}
}

// peopleSteps are about the first person and their first address, which a second person may take or share.
var peopleSteps = []struct {
	name string
	take func(*peopleSystem)
}{
	{"grant", func(s *peopleSystem) { s.grant(addresses[0], -1, false) }},
	{"grant, dated before all", func(s *peopleSystem) { s.grant(addresses[0], len(s.instants), false) }},
	{"grant with a key", func(s *peopleSystem) { s.grant(addresses[0], -1, true) }},
	{"withdraw by address", func(s *peopleSystem) { s.withdraw(addresses[0]) }},
	{"withdraw by id", func(s *peopleSystem) { s.withdrawNewest(0) }},
	{"give up the address", func(s *peopleSystem) { s.changeAddress(0, addresses[2]) }},
	{"another takes the address", func(s *peopleSystem) { s.changeAddress(1, addresses[0]) }},
	{"opt in", func(s *peopleSystem) { s.setFlag(0, optedIn, false) }},
	{"opt in, with since", func(s *peopleSystem) { s.setFlag(0, optedIn, true) }},
	{"opt out", func(s *peopleSystem) { s.setFlag(0, optedOut, false) }},
}

// explore tries every sequence of up to left steps, and returns the first that disagrees with the model.
// searched has the steps that were left, by state.
func (s *peopleSystem) explore(left int, searched map[string]int) []string {
	if fault := s.disagreement(); fault != "" {
		return []string{fault}
	}
	state := s.String()
	before, known := searched[state]
	if searched[state] = max(left, before); left == 0 || known && before >= left {
		return nil
	}
	model, instants, restore := s.clone(), slices.Clone(s.instants), s.saveTables()
	for _, step := range peopleSteps {
		step.take(s)
		if trace := s.explore(left-1, searched); trace != nil {
			return append([]string{step.name}, trace...)
		}
		s.peopleModel, s.instants = model.clone(), slices.Clone(instants)
		s.db.Exec(restore)
	}
	return nil
}

// saveTables returns the statements that put the rows back as they are now.
func (s *peopleSystem) saveTables() (restore string) {
	queries := make([]string, len(stateTables))
	for i, table := range stateTables {
		queries[i] = fmt.Sprintf(`(SELECT format('DELETE FROM %[1]s; INSERT INTO %[1]s SELECT * FROM unnest(%%L::%[1]s[]);', array_agg(t)) FROM %[1]s t)`, table)
	}
	s.must(s.db.Admin.QueryRow(s.t.Context(), "SELECT "+strings.Join(queries, " || ")).Scan(&restore))
	return restore
}

const peopleDepth = 4

func TestEverySequenceOfPeople(t *testing.T) {
	t.Parallel()
	s, searched := newPeopleSystem(t, ""), map[string]int{}
	s.reset(2)
	if trace := s.explore(peopleDepth+*deeper, searched); trace != nil {
		t.Fatalf("%q, in %s", trace, s.peopleModel)
	}
	t.Logf("depth %d: %d states", peopleDepth+*deeper, len(searched))
}

func TestEverySequenceOfPeopleFindsEachFault(t *testing.T) {
	t.Parallel()
	before := func(event, table, body string) string {
		return "CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN " + body + "; END$$;" +
			"CREATE TRIGGER fault BEFORE " + event + " ON " + table + " FOR EACH ROW EXECUTE FUNCTION fault()"
	}
	for name, fault := range map[string]string{
		"a no is not kept":            before("INSERT", "consent.withdrawals", "RETURN NULL"),
		"a no counts as lifted":       before("INSERT OR UPDATE", "consent.withdrawals", "NEW.lifted := true; RETURN NEW"),
		"a key is not kept":           before("INSERT", "consent.grant_keys", "RETURN NULL"),
		"a late grant is taken as is": before("INSERT", "consent.consents", "NEW.withdrawn_at := NULL; RETURN NEW"),
	} {
		t.Run(name, func(t *testing.T) {
			s := newPeopleSystem(t, fault)
			s.reset(2)
			trace := s.explore(3, map[string]int{})
			if t.Logf("%q", trace); trace == nil {
				t.Error("no sequence disagrees with the model")
			}
		})
	}
}
