package report

import (
	"regexp"
	"strings"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/like"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// Explainer returns what `explain` says of each of a user's statements, by their text. It leaves out those that it cannot judge.
type Explainer func(user string, statements []string) map[string]string

const functionName = `((?:"(?:[^"]|"")+"|[^\s",])+)`

// opaqueFunction matches the reasons that an entry under `functions:` removes. The greedy start finds the innermost.
var opaqueFunction = regexp.MustCompile(`^.*\b(?:function ` + functionName + ` (?:is written in|is not on the list|runs dynamic SQL)|in function ` + functionName + `,)`)

// findFunctions asks again why statements cannot be analysed, since their events do not say.
func findFunctions(groups []Group, explain Explainer) {
	byUser, statements := map[string][]*Group{}, map[string][]string{}
	for i := range groups {
		g := &groups[i]
		if enforce.Reason(g.Reason) != enforce.Unanalyzable || isClientCode(g) {
			continue
		}
		if pattern, err := like.Parse(g.Statement); err == nil {
			byUser[g.DBUser], statements[g.DBUser] = append(byUser[g.DBUser], g), append(statements[g.DBUser], strings.TrimSpace(pattern.Example))
		}
	}
	for user, own := range byUser {
		messages := explain(user, statements[user])
		for i, g := range own {
			message, isJudged := messages[statements[user][i]]
			g.isAnalysed = isJudged && !strings.Contains(message, "analysed")
			if match := opaqueFunction.FindStringSubmatch(message); match != nil && sqltext.SplitName(match[1]+match[2]) != nil {
				g.function = match[1] + match[2]
			}
		}
	}
}
