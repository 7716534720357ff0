package livecatalog

import (
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// What the classification names is always loaded. A rename must be seen whether or not a statement uses the table, and
// the store finds people through the snapshot without waiting for a reading.

// pinAll looks up all of that.
func pinAll(s *catalog.Snapshot) *catalog.Snapshot {
	s.Problems()
	for _, oid := range s.History().Tracked() {
		pinRelation(s, oid)
	}
	return pinPeople(s)
}

// pinChanges looks up what may have been added to it since an older snapshot.
func pinChanges(older, s *catalog.Snapshot) *catalog.Snapshot {
	changes, areKnown := s.Schema().ChangesSince(older.Schema())
	if !areKnown {
		return pinAll(s)
	}
	if s.History() == older.History() {
		return s
	}
	for _, change := range changes {
		if s.History().Record(change.OID) != nil {
			pinRelation(s, change.OID)
		}
	}
	return pinPeople(s)
}

func pinPeople(s *catalog.Snapshot) *catalog.Snapshot {
	s.People()
	s.ConsentSources()
	s.Conditions()
	return s
}

func pinRelation(s *catalog.Snapshot, oid schema.OID) {
	relation := s.Schema().Relation(oid)
	if relation == nil {
		return
	}
	s.Owner(oid)
	for _, column := range relation.Columns {
		if !schema.IsBuiltin(column.Type) {
			route.Operator(s.Schema(), column.Type, "=")
		}
	}
}
