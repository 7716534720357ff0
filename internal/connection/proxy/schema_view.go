package proxy

import (
	"cmp"
	"context"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// schemaView is the catalog as one session sees it: the shared snapshot, with the session's temporary and
// uncommitted objects, which the proxy's own connection cannot see.
type schemaView struct {
	freshness
	shared         *catalog.Snapshot // nil until the first read
	own            *catalog.Snapshot // shared with the session's objects; nil if it has none
	unknownBecause string            // why those objects could not be read

	hasUnpublishedDDL bool // the shared snapshot may lack DDL of this session's
	ranUnanalysed     bool // opaque code, or a function declared in the configuration, may have run DDL unnoticed
	ranOpaque         bool // opaque code has run, and no restricted purpose has taken over since
}

func (v *schemaView) snapshot() *catalog.Snapshot {
	if v.own != nil {
		return v.own
	}
	return v.shared
}

// hasNewerGrammar reports whether the server may know syntax that the parser does not.
func (v *schemaView) hasNewerGrammar() bool {
	return v.snapshot().Schema().Version() > sqltext.GrammarVersion
}

// assumeChanged has the schema read again, after code that may have changed it unnoticed.
func (v *schemaView) assumeChanged() {
	v.ranUnanalysed, v.hasUnpublishedDDL = false, true
	v.noteChange()
}

// revertTo undoes a read, so that the next one finds the same changes again.
func (v *schemaView) revertTo(earlier *catalog.Snapshot) {
	v.shared, v.own = earlier, nil
	v.noteChange()
}

// read adopts a shared snapshot, and reads the session's own objects if it may have any.
func (v *schemaView) read(server *backend, shared *catalog.Snapshot, tempSchema string) error {
	switch {
	case !v.hasUnpublishedDDL && tempSchema == "":
		v.own, v.unknownBecause = nil, ""
	case v.dirty || shared != v.shared || v.own == nil:
		if err := v.readOwn(server, shared); err != nil {
			v.dirty = true
			return err
		}
	}
	v.shared = shared
	v.noteRead(server)
	return nil
}

// readOwn returns the error of a query that has failed. If the answers cannot be understood, it sets unknownBecause.
func (v *schemaView) readOwn(server *backend, shared *catalog.Snapshot) error {
	base := shared
	if v.own != nil && shared == v.shared {
		base = v.own
	}
	var queryErr error
	query := func(_ context.Context, sql string) ([][][]byte, error) {
		rows, err := server.query(sql)
		queryErr = cmp.Or(queryErr, err)
		return rows, err
	}
	loaded, err := schema.Load(server.conn.Context(), query, base.Schema(), schema.Options{Session: true})
	switch {
	case queryErr != nil:
		return queryErr
	case err != nil:
		v.own, v.unknownBecause = shared, "the session's own objects are not known: "+err.Error()
	default:
		v.own, v.unknownBecause = shared.With(loaded), ""
	}
	return nil
}
