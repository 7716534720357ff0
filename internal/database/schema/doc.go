// Package schema reads PostgreSQL's system catalogs into immutable values. It knows no policy.
//
// [Load] reads them whole. A [Cache] reads only what has been looked up, and keeps that up to date:
//
//   - A fact is the answer to one lookup: a relation, a type, a function, or a list of those, such as all of one name.
//   - A [Schema] is the facts at one moment. Its lookups do no I/O. One from [Schema.Recording] notes the facts that it has
//     returned and those that are missing; the caller has the missing ones read, and starts again.
//   - [Reads] tells whether a result that was worked out from some facts holds in another Schema.
//   - An [Overlay] puts one session's temporary and uncommitted objects over the shared facts.
package schema
