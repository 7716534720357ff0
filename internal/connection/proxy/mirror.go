package proxy

import (
	"slices"

	"github.com/consentproxy/consentproxy/wire"
)

// mirror is the proxy's copy of the server's prepared statements, or of its portals. A change counts once the
// server has made it; until then both the old and the new entry are kept.
type mirror[T prepared | execution] struct {
	unnamed    *entry[T] // apart from the others, since it changes with nearly every statement
	named      map[string]*entry[T]
	unresolved []string    // the names that may have a pending entry
	kept       int         // how many of those the last sweep has left
	spares     []*entry[T] // retired entries, to be used again
}

type entry[T prepared | execution] struct {
	value    *T         // nil for a removal
	pending  sent       // the message that makes the change
	previous *entry[T]  // what holds if that fails
	depth    int        // counts the entries that it has followed
	reply    wire.Reply // the memory of the reply that expect returns
}

// newest returns the last entry under a name, or nil.
func (m *mirror[T]) newest(name string) *entry[T] {
	if name == "" {
		return m.unnamed
	}
	return m.named[name]
}

// setNewest takes nil to leave no entry.
func (m *mirror[T]) setNewest(name string, e *entry[T]) {
	switch {
	case name == "":
		m.unnamed = e
	case e == nil:
		delete(m.named, name)
	case m.named == nil:
		m.named = map[string]*entry[T]{name: e}
	default:
		m.named[name] = e
	}
}

// has reports whether there is an entry, even a pending one. It never waits.
func (m *mirror[T]) has(name string) bool { return m.newest(name) != nil }

// put sets a name, or removes it if value is nil, provided that a message succeeds.
func (m *mirror[T]) put(name string, value *T, pending sent) {
	m.link(name, &entry[T]{value: value, pending: pending})
}

// expect is put for a Parse or Bind. It returns the reply to send the message with, which has the callbacks of like.
func (m *mirror[T]) expect(name string, value *T, batch int, like *wire.Reply) *wire.Reply {
	m.resolve(name)
	var e *entry[T]
	if i := slices.IndexFunc(m.spares, func(e *entry[T]) bool { return e.reply.Outcome() != wire.Pending }); i >= 0 {
		e = m.spares[i]
		m.spares = slices.Delete(m.spares, i, i+1)
	} else {
		e = new(entry[T])
	}
	*e = entry[T]{value: value, pending: sent{&e.reply, batch}, reply: wire.Reply{Error: like.Error, Notice: like.Notice}}
	m.link(name, e)
	return &e.reply
}

func (m *mirror[T]) link(name string, e *entry[T]) {
	previous := m.resolve(name)
	if e.value == nil && previous == nil {
		return
	}
	if name != "" && (previous == nil || previous.pending.reply == nil) { // there is only one unnamed to sweep
		m.unresolved = append(m.unresolved, name)
	}
	if m.setNewest(name, e); previous != nil {
		e.previous, e.depth = previous, previous.depth+1
		e.trim()
	}
}

// retire saves an entry for reuse. A message in flight may still refer to its reply, which expect checks.
func (m *mirror[T]) retire(e *entry[T]) {
	const most = 4
	if e == nil {
		return
	}
	if len(m.spares) == most {
		m.spares = slices.Delete(m.spares, 0, 1)
	}
	e.value, e.previous, m.spares = nil, nil, append(m.spares, e)
}

// remove forgets a name at once.
func (m *mirror[T]) remove(name string) {
	m.retire(m.newest(name))
	m.setNewest(name, nil)
}

// trim bounds a chain of entries by cutting off those that a success has replaced. In a pipeline the newest entry
// is always pending, so resolve would never reach them.
func (e *entry[T]) trim() {
	const every = 1024
	for older := e; e.depth%every == 0 && older != nil; older = older.previous {
		if older.pending.reply == nil || older.pending.reply.Outcome() == wire.Succeeded {
			older.previous = nil
		}
	}
}

// resolve applies the outcomes that are known, and returns the newest entry left.
func (m *mirror[T]) resolve(name string) *entry[T] {
	newest := m.newest(name)
	e := newest
	for e != nil && e.pending.reply != nil && e.pending.reply.Outcome() != wire.Pending {
		switch outcome := e.pending.reply.Outcome(); {
		case outcome == wire.Succeeded:
			m.retire(e.previous)
			e.pending, e.previous = sent{}, nil
		case outcome == wire.Failed && name == "": // the server drops the unnamed one before it makes the next
			e = nil
		default:
			e = e.previous
		}
	}
	if e == nil || e.value == nil && e.pending.reply == nil {
		e = nil
	}
	if e != newest {
		m.setNewest(name, e)
	}
	return e
}

func (m *mirror[T]) resolveAll() {
	m.resolve("")
	for name := range m.named {
		m.resolve(name)
	}
}

// get returns what the server will find under a name when it gets to the next message.
func (m *mirror[T]) get(server *backend, name string) (*T, error) {
	e := m.resolve(name)
	if e != nil && e.pending.reply != nil && e.pending.batch != server.batch {
		if err := server.conn.Drain(); err != nil {
			return nil, err
		}
		e = m.resolve(name)
	}
	if e == nil {
		return nil, nil
	}
	return e.value, nil
}

// sweep frees the entries that failed or were removed.
func (m *mirror[T]) sweep() {
	const worthwhile = 64
	if len(m.unresolved) < worthwhile || len(m.unresolved) < 2*m.kept {
		return
	}
	seen := map[string]bool{}
	left := m.unresolved[:0]
	for _, name := range m.unresolved {
		if e := m.resolve(name); e != nil && e.pending.reply != nil && !seen[name] {
			left, seen[name] = append(left, name), true
		}
	}
	m.unresolved, m.kept = left, len(left)
}

// dropNamed forgets named entries at once. That is safe even if the server keeps them: an unknown name is refused.
func (m *mirror[T]) dropNamed(gone func(name string, value *T) bool) {
	for name, e := range m.named {
		if e.value == nil && e.previous == nil || e.value != nil && gone(name, e.value) {
			m.remove(name)
		}
	}
}
