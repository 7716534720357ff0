// Package traits names what a statement does to its session. The analyser finds these facts, and the
// proxy acts on them.
package traits

// Set is a set of traits.
type Set uint64

// The traits.
const (
	// ChangesSettings: it may change the purpose, the subject, or how later text is read.
	ChangesSettings Set = 1 << iota
	// MayChangeSettings: it runs code that was not analysed, after which they are read again.
	MayChangeSettings
	// Sets: it may change a setting of any name.
	Sets
	// ChangesNames: it may change the search_path or the role.
	ChangesNames
	// ChangesReading: it may change the encoding, or whether views can be used.
	ChangesReading
	// ChangesSchema: it is DDL, or runs some.
	ChangesSchema
	// DropsTemporary: it drops all of the session's temporary objects.
	DropsTemporary
	// EndsTransaction: it commits or rolls back, which may undo earlier changes.
	EndsTransaction
	// Inert: it only controls the session, so it runs whatever purpose is claimed.
	Inert
	// LateBound: it runs a function body, whose names the server resolves only then.
	LateBound
	// Defers: it leaves a function body to run at commit.
	Defers
	// RunsDeferred: it may run such a body early, by SET CONSTRAINTS.
	RunsDeferred
	// RunsAllDeferred: it is SET CONSTRAINTS ALL IMMEDIATE, after which no trigger waits.
	RunsAllDeferred
	// OpensCursors and ReadsCursors: a function body does, under names that are not known.
	OpensCursors
	ReadsCursors
	// CopiesIn: it is COPY FROM STDIN.
	CopiesIn
	// RunsAtParse: merely parsing it may run a domain's check.
	RunsAtParse
	// Plannable: the server resolves its names when it parses it, without running it.
	Plannable
	// Stale: it names something that a newer catalog might know.
	Stale
	// ReadsStore, AltersStore and ReadsAudit: it uses the consent store's objects, or its two audit views.
	ReadsStore
	AltersStore
	ReadsAudit
	// Writes: it changes rows, so a constraint may fail and print them.
	Writes
	// Commits: its code ends the transaction, and goes on.
	Commits
	// LeavesCode: it opens a cursor whose functions resolve their names when someone fetches.
	LeavesCode
	// FetchesElsewhere: its code fetches from a cursor under a search_path of its own.
	FetchesElsewhere
	// ReadsDetail: its code reads a caught error's DETAIL, where such a row would be.
	ReadsDetail
	// SetsIsolation: it may choose an isolation level under which a transaction keeps its snapshot.
	SetsIsolation
	// Unsteady: the same arguments do not make it do the same, unseen: it depends on a setting or, in a
	// function, on a table, or it raises a notice.
	Unsteady
	// Quotes: it can fail with an error that prints its input.
	Quotes
	// Speaks: its code raises a notice.
	Speaks
	// Volatile: somewhere it calls a volatile function.
	Volatile
	// RunsBody: somewhere it calls a function in SQL or PL/pgSQL.
	RunsBody
	// InlinesTemporary: somewhere it calls a temporary function that the server may inline.
	InlinesTemporary

	// AnySetting is what changing a setting of unknown name may do.
	AnySetting = ChangesSettings | ChangesNames
	// Internal are the traits that never leave the analyser.
	Internal = Unsteady | Quotes | Speaks | Volatile | RunsBody | InlinesTemporary
)

// Has reports whether the set holds any of the given traits.
func (s Set) Has(traits Set) bool { return s&traits != 0 }

// Verb is a command on a prepared statement, a cursor or the transaction.
type Verb uint8

// The verbs.
const (
	None Verb = iota
	Prepare
	Execute
	Deallocate
	DeallocateAll
	Declare
	Fetch
	Close
	CloseAll
	DiscardAll
	Begin
	Commit    // and PREPARE TRANSACTION
	Rollback  // of the whole transaction
	Savepoint // and RELEASE and ROLLBACK TO
)

// Command is a verb with the name that it applies to.
type Command struct {
	Verb     Verb
	Name     string
	Hold     bool // a cursor that outlives its transaction
	Chain    bool // AND CHAIN
	Prepares bool // PREPARE TRANSACTION
}

// Operand is a string in a statement: a literal, or the parameter that will hold it.
type Operand struct {
	Literal   string
	Parameter int // from 1; 0 for a literal
}

// Setting is a SET or set_config that may name consent.purpose.
type Setting struct{ Name, Value Operand }
