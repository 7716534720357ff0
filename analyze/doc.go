// Package analyze works out what a statement touches, where values flow, and what it does to its
// session, from the SQL text and a catalog snapshot. It does no I/O.
//
// Names are resolved as PostgreSQL resolves them. Where the server would choose among several
// meanings by types that are not certain here, all of them count. What is not known is opaque.
//
// A FETCH touches nothing by itself: its rows are those of the DECLARE, which was decided when it ran.
package analyze
