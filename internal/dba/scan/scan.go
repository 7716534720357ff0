// Package scan proposes a configuration for a database: which columns hold personal data, and whose it is.
// It only reads, and no value that it samples leaves it.
package scan

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Options steers a scan.
type Options struct {
	Rows     int                     // to sample from each table; zero reads none
	Existing *catalog.Classification // if set, what it covers is not proposed again
	Imports  []*Import               // these overrule the scan's own findings
	Progress func(done, total int)   // called after each table, if set
}

// Proposal is the result of a scan.
type Proposal struct {
	Scanned int      // tables
	Notes   []string // what was skipped or is in doubt
	tables  []*table // those that get an entry, by name
}

// Run scans the database of an idle connection.
func Run(ctx context.Context, conn *pgconn.PgConn, options Options) (*Proposal, error) {
	live, err := schema.LoadShared(ctx, conn, nil)
	if err != nil {
		return nil, err
	}
	db := survey(live)
	if err := db.readDetails(ctx, conn); err != nil {
		return nil, fmt.Errorf("read comments and privileges: %w", err)
	}
	if err := db.sample(ctx, conn, options); err != nil {
		return nil, err
	}
	var existing *catalog.Snapshot
	if options.Existing != nil {
		existing = catalog.Bind(options.Existing, live, &namehistory.History{})
	}
	db.readNames()
	db.link()
	db.judgeTables()
	db.findSubjects(options.Existing)
	db.findPersonalRows()
	db.classify()
	if err := db.adopt(options.Imports, existing); err != nil {
		return nil, err
	}
	db.findRemainingSubjects()
	db.proposeMasks()
	db.proposePaths()
	tables := db.choose(existing)
	return &Proposal{Scanned: len(db.tables), Notes: db.notes, tables: tables}, nil
}

// Size counts what is proposed.
func (p *Proposal) Size() (columns, tables int) {
	for _, t := range p.tables {
		if n := len(t.proposed()); n > 0 {
			columns, tables = columns+n, tables+1
		}
	}
	return columns, tables
}

// choose returns the tables that have something to say, and those that their subjects pass through.
func (db *database) choose(existing *catalog.Snapshot) []*table {
	chosen := map[*table]bool{}
	for _, t := range db.tables {
		for _, c := range t.columns {
			c.covered = existing != nil && existing.Labels(t.OID, c.Name) != nil || t.inherits(c)
		}
		chosen[t] = len(t.proposed()) > 0
	}
	for _, t := range db.tables {
		// An heir goes by its parent's subject. A different one would leave the parent with none.
		if !t.protects() || t.anyAncestor(func(a *table) bool { return a.subject.found() && (a.subject.stated || a.protects()) }) {
			continue
		}
		for hop := t; hop != nil && hop.subject.found() && !hop.subject.stated; hop = hop.subject.next {
			chosen[hop], hop.subject.needed = true, true
		}
	}
	var tables []*table
	for _, t := range db.tables {
		if chosen[t] {
			tables = append(tables, t)
		}
	}
	return tables
}
