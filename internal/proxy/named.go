package proxy

import "github.com/consentproxy/consentproxy/wire"

// named mirrors the server's prepared statements, or its portals. A change counts once the server has
// made it; until then both the old and the new entry are kept.
type named[T prepared | execution] struct {
	entries   map[string]*entry[T]
	undecided []string
	kept      int // of those, at the last sweep
}

type entry[T prepared | execution] struct {
	value    *T // nil for a removal
	pending  sent
	previous *entry[T]
	depth    int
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
	if n.entries == nil {
		n.entries = map[string]*entry[T]{}
	}
	previous := n.decide(name)
	if value == nil && previous == nil {
		return
	}
	if previous == nil || previous.pending.reply == nil {
		n.undecided = append(n.undecided, name)
	}
	n.entries[name] = &entry[T]{value, pending, previous, 0}
	if previous != nil {
		n.entries[name].depth = previous.depth + 1
		n.entries[name].trim()
	}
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
			delete(n.entries, name)
		}
	}
}
