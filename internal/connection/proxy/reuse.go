package proxy

import (
	"hash/maphash"
	"slices"
	"unsafe"

	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// An ordinary statement is judged like any other, but in memory that is used again. No decision is.

// routine reports whether an execution is permitted, and leaves nothing in the session that refers to it.
func (e *execution) routine() bool {
	const harmless = traits.Plannable | traits.Writes | traits.LateBound | traits.Inert | traits.EndsTransaction | traits.ChangesSettings | traits.Sets
	facts := &e.statement.Internal
	verb := facts.Command.Verb
	return e.allowed() && !e.unsure && e.statement.Opaque == "" && e.statement.Undefined == nil && facts.Traits&^harmless == 0 &&
		facts.Traits.Has(traits.Plannable|traits.Inert) && (verb == traits.None || verb >= traits.Begin)
}

// room is the memory of one simple query. Its text is overwritten by the next, so it is used again only
// after a routine execution whose answer is complete.
type room struct {
	text      []byte
	source    source
	execution execution
	instance  instance
	answer    answer
}

// borrow copies a query into the session's room, in which it is then judged.
func (s *session) borrow(text wire.Text) (*source, error) {
	if len(text.Bytes()) > shortText {
		return s.read(text.String(), nil)
	}
	r := s.room
	if s.room = nil; r == nil || r.answer.reply.Outcome() == wire.Pending {
		r = new(room)
	}
	r.text = append(r.text[:0], text.Bytes()...)
	r.source = source{room: r}
	return &r.source, s.readInto(&r.source, unsafe.String(unsafe.SliceData(r.text), len(r.text)))
}

// giveBack follows an execution that has been sent with its room's reply.
func (s *session) giveBack(e *execution) {
	if r := e.source.room; r != nil && e == &r.execution && e.routine() && cap(r.instance.text) <= 4*shortText {
		s.room = r
	}
}

// settle returns the source's last execution at this stage in place of an equal one, so that its reply is
// made only once. Such an execution is shared by the messages in flight, and must not be changed.
func (s *session) settle(e *execution, at stage) *execution {
	if !e.routine() || s.rule.Observe {
		return e
	}
	last := e.source.settled[at]
	if last == nil || last.epoch != e.epoch || last.serial < s.lastSet || last.config != e.config || last.claim != e.claim || last.statement != e.statement || last.isBody != e.isBody ||
		last.gate != e.gate || last.decision.Internal != e.decision.Internal || !slices.Equal(last.decision.Consents, e.decision.Consents) {
		if plain(e.source.SQL) && plain(e.decision.SQL) { // any other text may yet be denied for its encoding
			e.source.settled[at] = e
		}
		return e
	}
	s.spare = e
	return last
}

// unnamed returns a statement for a Parse. Drivers send the same few texts again and again under no name.
func (s *session) unnamed(m *wire.Parse) (*prepared, error) {
	text := m.Text.Bytes()
	known := &s.parsedBefore[maphash.Bytes(hashSeed, text)%uint64(len(s.parsedBefore))]
	if p := *known; p != nil && p.source.SQL == string(text) && slices.Equal(p.source.ParameterTypes, m.ParameterTypes) {
		return p, nil
	}
	raw := m.Text.String()
	src, err := s.read(raw, slices.Clone(m.ParameterTypes))
	p := &prepared{source: src}
	if len(raw) <= shortText && len(m.ParameterTypes) <= shortText/4 && plain(raw) {
		*known = p
	}
	return p, err
}

// holding returns the statement as the server has it once it has parsed a text.
func (s *session) holding(p *prepared, edited *rewrite.Result) *prepared {
	if p.edited == edited && p.resent.reply == nil {
		return p
	}
	fresh := &prepared{name: p.name, source: p.source, edited: edited}
	if i := slices.Index(s.parsedBefore[:], p); i >= 0 {
		s.parsedBefore[i] = fresh
	}
	return fresh
}
