package schema

import (
	"context"
	"errors"
	"fmt"
	"maps"
)

// SessionReader reads one session's Overlay on that client's connection, in the middle of any transaction.
// It leaves the client's settings as they were. The statements of each call must run in one transaction.
type SessionReader struct {
	Send Sender
	// checked is the role, and the globals, with which the client was last found to have access to the catalogs.
	checkedRole    string
	checkedGlobals *fact
}

// Client is what is known of the session.
type Client struct {
	Role string
	// MayHaveChanged is set where its open transaction may have run DDL on other objects than temporary ones.
	MayHaveChanged bool
}

// Survey finds out what may differ from a shared schema, and reads the temporary objects.
func (r *SessionReader) Survey(ctx context.Context, shared *Schema, client Client) (*Overlay, error) {
	return wrap(r.survey(ctx, shared, client, false))
}

// Alone is Survey for a shared schema that may be out of date. The overlay takes no fact from it.
func (r *SessionReader) Alone(ctx context.Context, shared *Schema, client Client) (*Overlay, error) {
	return wrap(r.survey(ctx, shared, client, true))
}

func wrap(o *Overlay, err error) (*Overlay, error) {
	if err != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", err)
	}
	return o, nil
}

var errOldSnapshot = errors.New("this transaction's snapshot is too old to show them")

// checkAccess precedes all other statements, since a permission error would abort the client's transaction.
func (r *SessionReader) checkAccess(ctx context.Context, shared *Schema, role string) error {
	if r.checkedRole == role && r.checkedGlobals == shared.global {
		return nil
	}
	err := checkAccess(ctx, r.Send.query)
	if err == nil {
		r.checkedRole, r.checkedGlobals = role, shared.global
	}
	return err
}

func (r *SessionReader) survey(ctx context.Context, shared *Schema, client Client, isAlone bool) (*Overlay, error) {
	if err := r.checkAccess(ctx, shared, client.Role); err != nil {
		return nil, err
	}
	found, err := (&reader{query: r.Send.query, codec: codec(shared.Encoding())}).survey(ctx, client.MayHaveChanged)
	if err != nil {
		return nil, err
	}
	o, temporary := found.overlay(), found.temporaryKeys()
	if o.isAlone, o.differsEverywhere = isAlone, isAlone; isAlone && o.isFrozen {
		return nil, errOldSnapshot
	}
	hasOwnGlobals := isAlone || found.hasOwnGlobals(shared.global)
	if !hasOwnGlobals && temporary == nil {
		return o, nil
	}
	f := r.filling(o, shared)
	err = f.fill(ctx, temporary, func() error {
		if hasOwnGlobals {
			return f.readGlobals(ctx)
		}
		return nil
	})
	if err == nil && temporary != nil {
		o.listTemporary(temporary)
	}
	return o, err
}

// Read returns the overlay with some more facts. shared has those that they were missed beside.
func (r *SessionReader) Read(ctx context.Context, o *Overlay, shared *Schema, keys []FactKey) (*Overlay, error) {
	next := *o
	next.facts = maps.Clone(o.facts)
	f := r.filling(&next, shared)
	return wrap(&next, f.fill(ctx, keys, func() error { return f.readLists(ctx, keys) }))
}

// Await waits for the locks that keep some objects from being read, as a statement that uses them would.
// The client's timeouts apply.
func (r *SessionReader) Await(ctx context.Context, shared *Schema, role string, keys []FactKey) error {
	if err := r.checkAccess(ctx, shared, role); err != nil {
		return err
	}
	waiting := &reader{query: r.Send.query, codec: codec(shared.Encoding())}
	return withSettings(r.Send, printSettings, func() error {
		for c, oids := range oidsByClass(keys) {
			sql := waiting.objectsSQL(waitingForLocks, class(c), func(s *source) bool { return s.locks })
			if oids != nil && sql != "" {
				if _, err := r.Send(sql, arrayOf(oids))(); err != nil {
					return err
				}
			}
		}
		return nil
	})
}
