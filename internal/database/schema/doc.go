// Package schema reads PostgreSQL's system catalogs into immutable values. It knows no policy.
package schema
