package schema

// Names is every name that one classified relation, or one of its columns, is known to have had.
// A classification follows these names, so a rename never declassifies. Package namehistory reads and writes it.
type Names struct {
	Relation uint32
	Column   int16    // the attribute number; 0 for the relation itself
	Names    []string // the current name last; a relation's are "schema"."name", both parts quoted
	Restored bool     // from a dump: Column may have shifted, so only the current name identifies it
}
