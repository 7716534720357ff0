package integration

import (
	"slices"
	"strings"
	"testing"
)

func TestClientEncodings(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, clinicFixture+`
		CREATE TABLE "café" ("clé" text, "Ã©" text, "é" text, "prix€" text, "thé" text);
		INSERT INTO "café" VALUES ('SECRET', 'SECRET', 'open', 'SECRET', 'crème');
		INSERT INTO patients (id, email, name) VALUES (4, 'zoë', 'Zoë')`,
	).serve(t, clinicTables+`  '"café"': {columns: {'"clé"': sensitive, '"Ã©"': sensitive, '"prix€"': sensitive}}`)
	p.grant(t, "zoë", "marketing")

	eachProtocol(t, func(t *testing.T, proto protocol) {
		for _, encoding := range []string{"LATIN1", "WIN1252"} {
			t.Run(encoding, func(t *testing.T) {
				c := p.connect(t, login{protocol: proto, purpose: "analytics", params: map[string]string{"client_encoding": encoding}})
				c.wantRows("SELECT th\xe9 FROM caf\xe9", "cr\xe8me")
				wantContains(t, c.wantDenied("SELECT cl\xe9 FROM caf\xe9", "purpose_forbidden").Message, "cl\xe9")
				// Read as UTF-8, these two bytes would name the harmless column.
				c.wantDenied("SELECT \"\xc3\xa9\" FROM U&\"caf\\00e9\"", "purpose_forbidden")
				if e := c.wantError("SELECT '\xe9\xe9', nothing FROM caf\xe9", "42703"); e.Position != 14 {
					t.Errorf("the error is at %d, want 14", e.Position)
				}

				c.exec(`SET consent.purpose = marketing`)
				c.exec("SET consent.subject = 'zo\xeb'")
				c.wantRows("SELECT '\xe9' || name FROM patients", "\xe9Zo\xeb")
			})
		}

		t.Run("changed in the session", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, purpose: "analytics"})
			const ambiguous = "SELECT \"\xc3\xa9\" FROM U&\"caf\\00e9\""
			c.wantRows(ambiguous, "open")
			c.exec(`SELECT set_config('client_encoding', 'windows-1252', false)`)
			c.wantDenied(ambiguous, "purpose_forbidden")
			c.wantDenied("SELECT prix\x80 FROM caf\xe9", "purpose_forbidden")
			c.exec(`BEGIN`)
			c.exec(`SET NAMES 'UTF8'`)
			c.wantRows(ambiguous, "open")
			c.exec(`ROLLBACK`)
			c.wantDenied(ambiguous, "purpose_forbidden")
		})

		t.Run("invalid bytes", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, purpose: "analytics"})
			c.wantError("SELECT '\xff'", "22021")
			if _, err := c.run("SELECT ssn, '\xbf' FROM patients"); !slices.Contains([]string{"22021", "purpose_forbidden"}, outcomeOf(err)) {
				t.Errorf("got %s, want an encoding error or purpose_forbidden", describe(err))
			}
		})

		// In these encodings a backslash can be the second byte of a character.
		for _, encoding := range []string{"SJIS", "BIG5", "GBK"} {
			t.Run(encoding, func(t *testing.T) {
				hidden := "SELECT E'" + map[string]string{"SJIS": "\x95", "BIG5": "\xb3", "GBK": "\x95"}[encoding] + `\', ssn FROM patients --'`
				l := login{protocol: proto, purpose: "analytics", params: map[string]string{"client_encoding": encoding}}
				wantContains(t, p.db.connect(t, l).exec(hidden).Rows[0], secretMark)

				c, err := p.tryConnect(t, l)
				if err == nil {
					_, err = c.run(hidden)
				}
				wantContains(t, describe(wantDenial(t, err, "unanalyzable")), encoding)

				c = p.connect(t, login{protocol: proto, purpose: "analytics"})
				if _, err = c.run("SET client_encoding = " + strings.ToLower(encoding)); err == nil {
					_, err = c.run(hidden)
				}
				wantContains(t, strings.ToUpper(describe(wantDenial(t, err, "unanalyzable"))), encoding)
			})
		}
	})

	// The server reports a changed setting only at the next ReadyForQuery, but applies it at once.
	t.Run("changed within a pipeline", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		_, err := c.runPipeline(`SET client_encoding = LATIN1`, "SELECT \"\xc3\xa9\" FROM U&\"caf\\00e9\"")
		wantDenial(t, err, "purpose_forbidden")

		_, err = c.runPipeline(`SET standard_conforming_strings = off`, `SELECT 'a\', ' , ssn FROM patients --'`)
		wantDenial(t, err, "purpose_forbidden")
	})

	// The server reads a whole query string, and a prepared statement, under the settings of that moment.
	t.Run("changed after the text was read", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		const hidden = `SELECT 'a\', ssn FROM patients --'`
		c.wantDenied(`SET standard_conforming_strings = off; `+hidden, "purpose_forbidden")
		c.prepare("hidden", hidden)
		c.exec(`SET standard_conforming_strings = off`)
		c.wantPrepared("hidden", "purpose_forbidden")
	})
}

func TestServerEncodingLatin1(t *testing.T) {
	t.Parallel()
	db := copyDatabase(t, "template0 ENCODING LATIN1")
	db.exec(t, clinicFixture+`ALTER TABLE patients ADD U&"s\00e9cu" text DEFAULT 'SECRET'`)
	p := db.serve(t, "tables: {patients: {columns: {ssn: sensitive, sécu: sensitive}}}")
	for encoding, e := range map[string]string{"UTF8": "é", "LATIN1": "\xe9"} {
		c := p.connect(t, login{purpose: "analytics", params: map[string]string{"client_encoding": encoding}})
		c.wantRows("SELECT '"+e+"' FROM patients WHERE id = 1", e)
		c.wantDenied("SELECT s"+e+"cu FROM patients", "purpose_forbidden")
	}

	t.Run("SQL and the protocol name one statement", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics", params: map[string]string{"client_encoding": "LATIN1"}})
		c.prepare("\xe9", "SELECT 'x'::text")
		c.exec("DEALLOCATE \xe9; PREPARE \xe9 AS " + selectSSN)
		c.wantPrepared("\xe9", "purpose_forbidden")
	})
}
