// Package bind resolves a parse tree against the catalog, as PostgreSQL's parse analysis does. Its result is a
// [Statement]: range entries, conditions and outputs, with each reference's column, type and position.
//
// Where the server would choose among several meanings by types that are not certain here, the result holds all of
// them. What cannot be resolved is reported in [Findings]. The package knows no classes and no policy, and it does
// not look inside the views, functions and triggers that a statement names.
package bind
