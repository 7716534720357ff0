// Package catalog holds the classes of data, the DBA's classification of columns, and [Snapshot],
// which binds that classification to the live schema at one moment.
package catalog
