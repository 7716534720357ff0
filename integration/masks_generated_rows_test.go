package integration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// codeMask is the mask of the column `code` in some tables of the row filter's fixture.
type codeMask struct {
	key, sql string // in the configuration, and for the copy
	isBlank  bool
}

var (
	lastDigit = codeMask{"{last: 1}", "repeat('*', length(code) - 1) || right(code, 1)", false}
	seven     = codeMask{"{value: 7}", "'7'", true}
	null      = codeMask{"", "NULL", true}

	codeMasks = map[string]codeMask{
		"customers": lastDigit, "items": lastDigit, "events": lastDigit, "members": lastDigit,
		"contacts": seven, "vip_contacts": seven, "parcels": null,
		"mailing": null, // a materialized view's column that comes from a masked one can only be blank
	}
	// rowsScopes has each table, with the scopes besides all_data that cover any of its columns.
	rowsScopes = map[string][]string{
		"customers": {"contact_info", "contractual_necessity", "analytics_only"}, "orders": {"analytics_only"},
		"items": nil, "parcels": nil, "addresses": nil, "geocodes": nil, "members": nil, "accounts": nil, "devices": nil,
		"events": nil, "contacts": nil, "mailing": nil,
	}
)

// policyWithCodeMasks is the row filter's policy, with a class for those codes that study does not permit.
func policyWithCodeMasks(t *testing.T) string {
	t.Helper()
	var policy struct {
		Tables map[string]struct {
			Subject, Default yaml.Node
			Columns          map[string]yaml.Node
		}
	}
	check(t, yaml.Unmarshal([]byte(rowsPolicy(t)), &policy))
	for table, mask := range codeMasks {
		var entry yaml.Node
		check(t, yaml.Unmarshal([]byte("{class: pci"+prefixed(", mask: ", mask.key)+"}"), &entry))
		policy.Tables[table].Columns["code"] = *entry.Content[0]
	}
	text, err := yaml.Marshal(policy)
	check(t, err)
	return string(text) + "purposes: {study: {basis: 6(1)(a), needs_consent: true, classes: [pii, sensitive, phi, financial]}}"
}

// newMaskedRowsCopy returns the row filter's database, and a copy that holds the given masks.
func newMaskedRowsCopy(t *testing.T, masks map[string]codeMask) (db, copied *database) {
	t.Helper()
	db = newRowsDatabase(t, readFile(t, "testdata/masks/cells.sql"))
	copied = copyDatabase(t, db.name)
	for _, table := range slices.Sorted(maps.Keys(masks)) {
		if table != "mailing" {
			copied.exec(t, "UPDATE "+table+" SET code = "+masks[table].sql)
		} else { // its rows cannot be updated
			copied.exec(t, `DROP MATERIALIZED VIEW mailing CASCADE;
				CREATE MATERIALIZED VIEW mailing AS SELECT id, email, name, age, NULL::text AS code FROM customers`)
		}
	}
	copied.asSuperuser(t, readFile(t, "testdata/rows/oracle.sql"), readFile(t, "testdata/masks/blank.sql"), "ANALYZE")
	return db, copied
}

// withholdRows returns a masksOracle's withhold for the row filter's fixture.
func withholdRows(consents []rowsConsent, mode string, masks map[string]codeMask) func(*rowsCase, bool) string {
	var alwaysBlank []string
	for table, mask := range masks {
		if mask.isBlank {
			alwaysBlank = append(alwaysBlank, table+".code")
		}
	}
	return func(c *rowsCase, withSubject bool) string {
		covered := func(scopes ...string) []string {
			return consenting(consents, &rowsHeading{purpose: c.purpose, subject: c.subject, needs: [][]string{scopes}}, withSubject)
		}
		if mode == maskCells {
			return fmt.Sprintf("SELECT oracle.blank(%s, %s, %s, %s, %s)", rowsArray(covered("contact_info")),
				rowsArray(covered("contact_info", "contractual_necessity")), rowsArray(covered("analytics_only")), rowsArray(covered()), rowsArray(alwaysBlank))
		}
		sql := rowsPrune(c.tables, consenting(consents, &c.rowsHeading, withSubject))
		for table, scopes := range rowsScopes {
			if mode == hideRows && !slices.Contains(c.tables, table) {
				sql += ";" + rowsPrune([]string{table}, covered(scopes...))
			}
		}
		return sql
	}
}

// blankCode is how a generated statement spells a code that is masked as its blank.
const blankCode = `"code"`

// qualifiedCode finds the other codes. The generator casts them to integers, so their stars are trimmed.
var qualifiedCode = regexp.MustCompile(`[\pL\d]+\.code\b`)

func generateOverCodeMasks(seed uint64) rowsCase {
	relations := slices.Clone(rowsRelations)
	for i, r := range relations {
		if codeMasks[r.code.table].isBlank {
			relations[i].code = rowsColumn{name: blankCode} // it needs no consent
		}
	}
	c := rowsGenerate(rand.New(rand.NewPCG(*rowsSeed+100, seed)), relations)
	c.name, c.steps[0] = strconv.FormatUint(seed, 10), qualifiedCode.ReplaceAllString(c.steps[0], "ltrim($0, '*')")
	return c
}

func TestMasksGeneratedRows(t *testing.T) {
	db, copied := newMaskedRowsCopy(t, codeMasks)
	rowsServe(t, db, rowsPolicy(t)).stop(t)
	plans := append([]string{""}, rowsPlans...)
	for _, mode := range consentModes {
		t.Run(mode, func(t *testing.T) {
			o := newMasksOracle(t, db.serve(t, policyWithCodeMasks(t)+masking(mode)), copied)
			o.withhold = withholdRows(rowsConsents(t), mode, codeMasks)
			o.reasons = func(c *rowsCase) (reasons []string) {
				sql := c.steps[0]
				if strings.Contains(sql, blankCode) || strings.Contains(sql, "DELETE") {
					reasons = append(reasons, "purpose_forbidden")
				}
				if c.mayWrite() {
					reasons = append(reasons, "declassifies")
				}
				if c.mayWrite() && mode == maskCells {
					reasons = append(reasons, "consent_missing")
				}
				return reasons
			}
			for i := range 150 * *rounds {
				c := generateOverCodeMasks(uint64(i))
				o.compare(t, &c, rowsVariant{appRole, false, i%2 == 0, plans[i%len(plans)]})
				o.compare(t, &c, rowsVariant{appRole, true, i%2 == 1, plans[(i/2)%len(plans)]})
			}
			o.wantShares(t, map[string]int{"purpose_forbidden": 35, "declassifies": 4, "consent_missing": 2, antiJoin: 35})
		})
	}
}

// rowPlaces finds what depends on where a row is stored, which blanking changes in the copy.
var rowPlaces = regexp.MustCompile(`ctid|xmin|REPEATABLE`)

// The row filter's written cases have the views, names and syntax that the generators lack.
func TestMasksWrittenRows(t *testing.T) {
	db, copied := newMaskedRowsCopy(t, nil)
	o := newMasksOracle(t, rowsServe(t, db, rowsPolicy(t)+masking(maskCells)), copied)
	o.withhold = withholdRows(rowsConsents(t), maskCells, nil)
	o.reasons = func(c *rowsCase) []string {
		if c.mayWrite() {
			return []string{"unfilterable", "consent_missing"}
		}
		return []string{"unfilterable"}
	}
	paths, err := filepath.Glob("testdata/rows/cases/*.txt")
	check(t, err)
	for _, path := range paths {
		for i, c := range rowsReadCases(t, path) {
			if c.purpose == "study" && !rowPlaces.MatchString(c.steps[0]) { // study permits every class
				c.name = filepath.Base(path) + ":" + c.name
				o.compare(t, &c, rowsVariant{role: appRole, withSubject: i%3 == 0, protocol: i%2 == 0})
			}
		}
	}
	o.wantShares(t, map[string]int{"unfilterable": 3, "consent_missing": 7, failedAlike: 13, antiJoin: 1})
}
