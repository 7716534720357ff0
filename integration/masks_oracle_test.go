package integration

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// The values of `without_consent`.
const (
	hideIfTouched = "hide_if_touched"
	hideRows      = "hide"
	maskCells     = "mask"
)

var consentModes = []string{hideIfTouched, hideRows, maskCells}

// masking returns the top-level keys that turn masks on.
func masking(withoutConsent string) string {
	return "\nforbidden: mask\nwithout_consent: " + withoutConsent + "\n"
}

// masksOracle compares a proxy with a copy of its database in which the forbidden columns hold their masks.
type masksOracle struct {
	proxied, copied *rowsSession
	stored          []string // every cell of the proxied database
	// withhold returns SQL that deletes or blanks, in the copy, what a case has no consent for.
	withhold func(c *rowsCase, withSubject bool) string
	// reasons lists those for which a case may be denied.
	reasons func(c *rowsCase) []string
	// hasOpenAnswers is set for statements whose answers SQL does not fully decide.
	hasOpenAnswers bool
	counts         map[string]int // of the verdicts
}

// The verdicts besides a denial's reason code.
const (
	agreed        = "agreed"
	failedAlike   = "failed alike"
	dependsOnPlan = "depends on the plan"
	differed      = "differed"
	antiJoin      = "denied as an anti-join"
)

// newMasksOracle needs testdata/masks/cells.sql in both databases.
func newMasksOracle(t *testing.T, p *proxy, copied *database) *masksOracle {
	t.Helper()
	return &masksOracle{
		proxied: &rowsSession{conn: p.connect(t, login{}).conn},
		copied:  &rowsSession{conn: copied.connect(t, login{}).conn},
		stored:  p.db.connect(t, login{}).exec("SELECT every_cell()").Rows,
		counts:  map[string]int{},
	}
}

// maskedAnswer is what must be the same on both sides.
type maskedAnswer struct {
	Answers  []rowsAnswer
	SQLState string
	Changes  []string
}

func answerOf(heard rowsTranscript) maskedAnswer {
	// What a cell held before is not compared, since the copy has a mask there. A deleted row is known by its id.
	changes := slices.DeleteFunc(slices.Clone(heard.Changes), func(change string) bool { return change[0] == '-' && !strings.Contains(change, "|id|") })
	return maskedAnswer{heard.Answers, heard.Failure.Code, changes}
}

func (o *masksOracle) compare(t *testing.T, c *rowsCase, v rowsVariant) {
	t.Helper()
	if serverVersion < c.since {
		return
	}
	verdict, fault := o.judge(c, v)
	if o.proxied.err != nil || o.copied.err != nil {
		t.Fatalf("%s\na session broke: through the proxy: %v; on the copy: %v", c.steps, o.proxied.err, o.copied.err)
	}
	if o.counts[verdict]++; verdict == differed {
		t.Errorf("case %s: %s\nparameters %q, purpose %s, %+v\n%s", c.name, strings.Join(c.steps, ";\n"), c.params, c.purpose, v, fault)
	}
}

func (o *masksOracle) judge(c *rowsCase, v rowsVariant) (verdict, fault string) {
	got := o.proxied.playAs(c, v, "every_cell", o.stored)
	if heard := fmt.Sprint(got.Answers, got.Notices, got.Failure, got.aside); strings.Contains(heard, rowsPoison) {
		return differed, fmt.Sprintf("a withheld value shows through: %.1000s", heard)
	}
	if isDeniedAntiJoin(c, got) {
		return antiJoin, ""
	}
	if reason := got.outcome(); reason != got.Failure.Code && reason != "ok" {
		if !slices.Contains(o.reasons(c), reason) {
			return differed, fmt.Sprintf("denied for %s: %s", reason, got.Failure.Message)
		}
		return reason, ""
	}
	want, readable := o.copied.playAfter(c, v, o.withhold(c, v.withSubject), "every_cell")
	if cell := overwritten(got.Changes, readable); cell != "" {
		return differed, "a masked cell was overwritten: " + cell
	}
	diff := cmp.Diff(answerOf(want), answerOf(got))
	switch {
	case diff == "" && got.Failure.Code != "":
		return failedAlike, ""
	case diff == "":
		return agreed, ""
	case o.hasOpenAnswers && (isLeftOpen(c.steps[0], answerOf(got), answerOf(want)) || o.isAnotherPlans(c, v, answerOf(got))):
		return dependsOnPlan, ""
	}
	return differed, fmt.Sprintf("through the proxy: %v\non the copy: %v\n-copy +proxy:\n%s", got.Failure, want.Failure, diff)
}

var inAnyOrder = cmp.FilterPath(func(p cmp.Path) bool { return p.Last().String() == ".Rows" }, cmpopts.SortSlices(strings.Compare))

// isLeftOpen reports whether two answers differ only as two plans may: in the order of ties,
// in the row that DISTINCT ON keeps, or in reaching a division by zero.
func isLeftOpen(sql string, got, want maskedAnswer) bool {
	return got.SQLState+want.SQLState == "22012" || cmp.Equal(got, want, inAnyOrder) ||
		strings.Contains(sql, "DISTINCT ON") && cmp.Equal(got, want, cmpopts.IgnoreFields(rowsAnswer{}, "Rows"))
}

// isAnotherPlans reports whether the copy gives an answer under some other plan, as it may for ties at a LIMIT.
func (o *masksOracle) isAnotherPlans(c *rowsCase, v rowsVariant, got maskedAnswer) bool {
	return slices.ContainsFunc(rowsPlans, func(plan string) bool {
		v.plan = plan
		other, _ := o.copied.playAfter(c, v, o.withhold(c, v.withSubject), "every_cell")
		return cmp.Equal(answerOf(other), got)
	})
}

// overwritten returns a cell that has changed, though its value was not among the readable ones.
func overwritten(changes, readable []string) string {
	for _, change := range changes {
		_, cell, _ := strings.Cut(change, " ")
		if change[0] != '-' || slices.Contains(readable, cell) {
			continue
		}
		place := " " + strings.Join(strings.SplitAfterN(cell, "|", 4)[:3], "")
		if slices.ContainsFunc(changes, func(other string) bool { return other[0] == '+' && strings.Contains(other, place) }) {
			return cell
		}
	}
	return ""
}

// wantShares bounds each verdict but agreement, in percent. One that is not listed may not occur.
func (o *masksOracle) wantShares(t *testing.T, bounds map[string]int) {
	t.Helper()
	total := 0
	for _, count := range o.counts {
		total += count
	}
	t.Logf("%d statements: %v", total, o.counts)
	for _, verdict := range slices.Sorted(maps.Keys(o.counts)) {
		if verdict != agreed && verdict != differed {
			wantAtMost(t, bounds[verdict], o.counts[verdict], total, "statements: "+verdict)
		}
	}
}
