package effects

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// Scanned is the relations with a subject whose existing rows something reaches, whichever columns it uses. They are
// what `without_consent: hide` filters.
type Scanned struct {
	Relations []*schema.Relation
	// NeedsFilter and TrustsSession say whether some of them lack, or have, `subject: session`.
	NeedsFilter, TrustsSession bool
	// Unfilterable says why a row filter cannot reach them all.
	Unfilterable string
}

type scannedRelation struct {
	*schema.Relation
	trusted bool // it has `subject: session`
}

// noteScan has r reach the relation's existing rows.
func (s relationScan) noteScan(r *Result) {
	if kind := s.c.a.Env.Catalog.Route(s.relation.OID).Kind; kind != catalog.NoSubject {
		r.own().scans = append(r.own().scans, scannedRelation{s.relation, kind == catalog.SubjectSession})
	}
}

// withoutScans is for the target of an INSERT or COPY FROM, which is opened but not read.
func withoutScans(opened Result) (r Result) {
	r.addProperties(opened)
	r.addPart(part{Effects: opened.Effects, unscanned: true})
	return r
}

func (s *Scanned) add(scan scannedRelation, within string) {
	if !slices.Contains(s.Relations, scan.Relation) {
		s.Relations = append(s.Relations, scan.Relation)
	}
	s.NeedsFilter, s.TrustsSession = s.NeedsFilter || !scan.trusted, s.TrustsSession || scan.trusted
	if within != "" && !scan.trusted {
		s.Unfilterable = cmp.Or(s.Unfilterable, bind.NameOf(scan.Relation).String()+" is read in "+within)
	}
}
