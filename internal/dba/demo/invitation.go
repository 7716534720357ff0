package demo

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/consentproxy/consentproxy/internal/consent/admin"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

const invitation = `Try it in a browser. The console, with a week of sample events and an erasure request:

   %s

What ann@example.com sees, with one click to withdraw a consent:

   %s

Or record a consent, and that person appears in the mailer's next query:

   %s consent grant dana@example.com marketing --config %s

In psql, start with SET consent.purpose = 'marketing'; and SELECT name, email FROM customers;
SELECT * shows fewer people, because it needs consent for all their data. Marketing may not read
orders, cards or health_records; contractual may. Connect from another terminal (the users mailer,
crm and dpo have the same password):

   %s %s

Serving on %s. Ctrl-C stops the demo and removes its database.
`

// invite prints commands that work as pasted, whatever is on the reader's PATH.
func invite(out io.Writer, addr, configPath string, web *admin.Server) error {
	console, err := web.ConsoleLink()
	if err != nil {
		return err
	}
	ownPage, err := web.PersonLink("ann@example.com")
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	psql, err := sandbox.Binary("psql")
	if err != nil {
		psql = "psql"
		fmt.Fprintf(out, "Note: %v.\n", err)
	}
	_, err = fmt.Fprintf(out, invitation, console, ownPage,
		command(self), shellQuote(configPath), command(psql), shellQuote(clientURL("demo", addr)), addr)
	return err
}

// command returns a program's bare name if PATH leads to it, and otherwise its path.
func command(path string) string {
	if found, err := exec.LookPath(filepath.Base(path)); err == nil && (found == path || filepath.Base(path) == "psql") {
		path = filepath.Base(path)
	}
	return shellQuote(path)
}

var shellWord = regexp.MustCompile(`^[\w./-]+$`)

func shellQuote(word string) string {
	if shellWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
