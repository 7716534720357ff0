package proxy

import (
	"slices"

	"github.com/consentproxy/consentproxy/wire"
)

// named mirrors the server's prepared statements, or its portals. A change counts once the server has
// made it; until then both the old and the new entry are kept.
type named[T prepared | execution] struct {
	entries   map[string]*entry[T]
	undecided []string
	kept      int         // of those, at the last sweep
	spares    []*entry[T] // that are no longer in entries
}

type entry[T prepared | execution] struct {
	value    *T // nil for a removal
	pending  sent
	previous *entry[T]
	depth    int
	reply    wire.Reply // for expect
}

// sent is a message whose outcome matters.
type sent struct {
	reply *wire.Reply // nil once it has succeeded
	batch int
}

// succeeded reports whether a message has succeeded, as far as the next one can tell: within its batch,
// the next is skipped if it has not.
func (s *session) succeeded(message sent) (bool, error) {
	if message.reply == nil {
		return true, nil
	}
	if message.reply.Outcome() == wire.Pending && message.batch != s.batch {
		if err := s.conn.Drain(); err != nil {
			return false, err
		}
	}
	outcome := message.reply.Outcome()
	return outcome == wire.Succeeded || outcome == wire.Pending, nil
}

func (n *named[T]) put(name string, value *T, pending sent) {
	n.link(name, &entry[T]{value: value, pending: pending})
}

// expect is put for a Parse or Bind. It returns the reply to send that with, which edits as another does.
func (n *named[T]) expect(name string, value *T, batch int, like *wire.Reply) *wire.Reply {
	n.decide(name)
	var e *entry[T]
	if i := slices.IndexFunc(n.spares, func(e *entry[T]) bool { return e.reply.Outcome() != wire.Pending }); i >= 0 {
		e = n.spares[i]
		n.spares = slices.Delete(n.spares, i, i+1)
	} else {
		e = new(entry[T])
	}
	*e = entry[T]{value: value, pending: sent{&e.reply, batch}, reply: wire.Reply{Error: like.Error, Notice: like.Notice}}
	n.link(name, e)
	return &e.reply
}

func (n *named[T]) link(name string, e *entry[T]) {
	if n.entries == nil {
		n.entries = map[string]*entry[T]{}
	}
	previous := n.decide(name)
	if e.value == nil && previous == nil {
		return
	}
	if name != "" && (previous == nil || previous.pending.reply == nil) { // there is only one unnamed to sweep
		n.undecided = append(n.undecided, name)
	}
	if n.entries[name] = e; previous != nil {
		e.previous, e.depth = previous, previous.depth+1
		e.trim()
	}
}

// retire keeps an entry that nothing refers to any more, except perhaps a message in flight.
func (n *named[T]) retire(e *entry[T]) {
	const most = 4
	if e == nil {
		return
	}
	if len(n.spares) == most {
		n.spares = slices.Delete(n.spares, 0, 1)
	}
	e.value, e.previous, n.spares = nil, nil, append(n.spares, e)
}

// remove forgets a name at once.
func (n *named[T]) remove(name string) {
	n.retire(n.entries[name])
	delete(n.entries, name)
}

// trim now and then cuts off what a success has replaced. In a pipeline the newest entry is always
// pending, so decide would never get there.
func (e *entry[T]) trim() {
	const every = 1024
	for older := e; e.depth%every == 0 && older != nil; older = older.previous {
		if older.pending.reply == nil || older.pending.reply.Outcome() == wire.Succeeded {
			older.previous = nil
		}
	}
}

// decide applies the outcomes that are known, and returns the newest entry left.
func (n *named[T]) decide(name string) *entry[T] {
	e := n.entries[name]
	for e != nil && e.pending.reply != nil && e.pending.reply.Outcome() != wire.Pending {
		switch outcome := e.pending.reply.Outcome(); {
		case outcome == wire.Succeeded:
			n.retire(e.previous)
			e.pending, e.previous = sent{}, nil
		case outcome == wire.Failed && name == "": // the server drops the unnamed one before it makes the next
			e = nil
		default:
			e = e.previous
		}
	}
	if e == nil || e.value == nil && e.pending.reply == nil {
		delete(n.entries, name)
		return nil
	}
	n.entries[name] = e
	return e
}

// get returns what the server will find under a name when it gets to the next message.
func (n *named[T]) get(s *session, name string) (*T, error) {
	e := n.decide(name)
	if e != nil && e.pending.reply != nil && e.pending.batch != s.batch {
		if err := s.conn.Drain(); err != nil {
			return nil, err
		}
		e = n.decide(name)
	}
	if e == nil {
		return nil, nil
	}
	return e.value, nil
}

// sweep frees the entries that failed or were removed.
func (n *named[T]) sweep() {
	const worthwhile = 64
	if len(n.undecided) < worthwhile || len(n.undecided) < 2*n.kept {
		return
	}
	seen := map[string]bool{}
	left := n.undecided[:0]
	for _, name := range n.undecided {
		if e := n.decide(name); e != nil && e.pending.reply != nil && !seen[name] {
			left, seen[name] = append(left, name), true
		}
	}
	n.undecided, n.kept = left, len(left)
}

// drop forgets entries at once. That is safe even if the server keeps them: an unknown name is refused.
func (n *named[T]) drop(gone func(name string, value *T) bool) {
	for name, e := range n.entries {
		if e.value == nil && e.previous == nil || e.value != nil && gone(name, e.value) {
			n.remove(name)
		}
	}
}
