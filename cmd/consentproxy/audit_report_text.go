package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/dba/report"
)

// These keep a report without --full to about two screens.
const (
	linesInDetail = 50  // after so many, no further cause is printed with its fixes
	linesInList   = 8   // of further causes, or of what would be masked or filtered
	longestText   = 140 // characters of a shape or a list of columns
	longestConfig = 600 // bytes
)

// reportPrinter writes a report as text.
type reportPrinter struct {
	w    io.Writer
	full bool
}

func (p reportPrinter) print(r report.Report) {
	if len(r.Causes) == 0 {
		fmt.Fprintln(p.w, "Nothing is left to settle.")
	}
	var details strings.Builder
	detailed := 0
	for ; detailed < len(r.Causes) && (p.full || strings.Count(details.String(), "\n") < linesInDetail); detailed++ {
		if detailed > 0 {
			fmt.Fprintln(&details)
		}
		reportPrinter{&details, p.full}.printCause(r.Causes[detailed], r.Causes[:detailed])
	}
	fmt.Fprint(p.w, details.String())
	var lines []string
	for _, cause := range r.Causes[detailed:] {
		lines = append(lines, p.listLine(cause.Rejected+cause.Observed, cause.Reason+": "+cause.Summary))
	}
	p.printList("Further causes, whose fixes --full prints:", lines)
	p.printList("Once enforced, these columns would be masked:", p.effectLines(r.Masked))
	p.printList("Once enforced, these tables would show only the people who consent:", p.effectLines(r.Filtered))
	if r.Resolved > 0 {
		fmt.Fprintf(p.w, "\n%d event(s): the configuration resolves this already.\n", r.Resolved)
	}
}

func (p reportPrinter) printCause(cause report.Cause, earlier []report.Cause) {
	fmt.Fprintf(p.w, "%d. %s\n", len(earlier)+1, safe(p.cutEnd(cause.Reason+": "+cause.Summary)))
	p.printField("events", fmt.Sprintf("%d rejected, %d observed, in %d shape(s) from %s, last at %s",
		cause.Rejected, cause.Observed, cause.Shapes, strings.Join(cause.DBUsers, ", "), timestamp(&cause.Last)))
	if p.full || !cause.NamesColumns() {
		p.printField("columns", p.cutEnd(strings.Join(cause.Columns, ", ")))
	}
	for _, example := range cause.Examples {
		p.printField("statement", p.cutMiddle(example))
	}
	if p.full || !slices.ContainsFunc(cause.Fixes, func(fix report.Fix) bool { return fix.Config != "" }) {
		p.printField("hint", cause.Hint)
	}
	label := "fix"
	for _, fix := range cause.Fixes {
		isAlike := func(other report.Fix) bool { return other.Config == fix.Config && other.Exposes == fix.Exposes }
		same := slices.IndexFunc(earlier, func(other report.Cause) bool { return slices.ContainsFunc(other.Fixes, isAlike) })
		if same >= 0 && fix.Config != "" && !p.full {
			fix = report.Fix{Advice: fmt.Sprintf("%s See cause %d.", fix.Advice, same+1)}
		}
		p.printFix(label, fix)
		label = "or"
	}
}

func (p reportPrinter) printFix(label string, fix report.Fix) {
	p.printField(label, fix.Advice)
	if !p.full && len(fix.Config) > longestConfig { // a part of it might load, and settle less than it seems to
		fix.Config = fmt.Sprintf("# %d lines, which --full prints", strings.Count(fix.Config, "\n"))
	}
	for line := range strings.Lines(fix.Config) {
		fmt.Fprintf(p.w, "%17s%s\n", "", safe(strings.TrimSuffix(line, "\n")))
	}
	p.printField("  exposes", p.cutEnd(fix.Exposes))
}

func (p reportPrinter) printField(label, text string) {
	if text != "" {
		fmt.Fprintf(p.w, "  %-12s %s\n", label, safe(text))
	}
}

// effectLines gives one line to the columns of a table that have the same count.
func (p reportPrinter) effectLines(effects []report.Effect) (lines []string) {
	var columns []string
	for i, effect := range effects {
		columns = append(columns, effect.Column)
		if i+1 < len(effects) {
			next := effects[i+1]
			if next.Column = effect.Column; next == effect {
				continue
			}
		}
		what := effect.Table
		if effect.Column != "" {
			what += " (" + strings.Join(columns, ", ") + ")"
		}
		lines, columns = append(lines, p.listLine(effect.Observed, fmt.Sprintf("%s under %s: %s", effect.DBUser, effect.Purpose, what))), nil
	}
	return lines
}

func (p reportPrinter) listLine(events int64, text string) string {
	return fmt.Sprintf("%9d  %s", events, safe(p.cutEnd(text)))
}

func (p reportPrinter) printList(heading string, lines []string) {
	if len(lines) == 0 {
		return
	}
	shown := len(lines)
	if !p.full {
		shown = min(shown, linesInList)
	}
	fmt.Fprintf(p.w, "\n%s\n%s\n", heading, strings.Join(lines[:shown], "\n"))
	if shown < len(lines) {
		fmt.Fprintf(p.w, "%9s  and %d more, which --full prints\n", "", len(lines)-shown)
	}
}

func (p reportPrinter) printGroups(groups []report.Group) {
	for i, g := range groups {
		if i > 0 {
			fmt.Fprintln(p.w)
		}
		fmt.Fprintf(p.w, "%s: %d rejected, %d observed, last at %s\n", safe(g.Reason), g.Rejected, g.Observed, timestamp(&g.Last))
		for _, field := range [][2]string{
			{"user", g.DBUser}, {"application", g.ApplicationName}, {"purpose", g.Purpose},
			{"columns", strings.Join(g.Columns, ", ")}, {"statement", g.Statement}, {"hint", g.Hint},
		} {
			p.printField(field[0], field[1])
		}
		label := "fix"
		for _, fix := range g.Fixes {
			p.printFix(label, fix)
			label = "or"
		}
	}
}

func (p reportPrinter) cutEnd(text string) string {
	if runes := []rune(text); !p.full && len(runes) > longestText {
		return string(runes[:longestText]) + " …"
	}
	return text
}

// cutMiddle keeps a statement's end, since an ORM's select list says less than its conditions.
func (p reportPrinter) cutMiddle(text string) string {
	const start = 30
	if runes := []rune(text); !p.full && len(runes) > longestText {
		return string(runes[:start]) + " … " + string(runes[len(runes)-(longestText-start):])
	}
	return text
}
