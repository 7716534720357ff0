package proxy

import (
	"hash/maphash"
	"slices"
	"unsafe"

	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// The hot path allocates nothing: an ordinary statement is decided on like any other, but in memory that is used
// again. Only memory is reused here, never a decision.

// isRoutine reports whether an execution is allowed, and leaves nothing in the session that refers to it.
func (e *execution) isRoutine() bool {
	const harmless = traits.Plannable | traits.Writes | traits.LateBound | traits.Inert | traits.EndsTransaction | traits.ChangesSettings | traits.Sets
	facts := &e.statement.Internal
	verb := facts.Command.Verb
	return e.isAllowed() && !e.mayExceedAnalysis && e.statement.Opaque == "" && e.statement.Undefined == nil && facts.Traits&^harmless == 0 &&
		facts.Traits.Has(traits.Plannable|traits.Inert) && (verb == traits.None || verb >= traits.Begin)
}

// queryBuffer is all the memory that one short simple query needs. The next query overwrites it, so it is used
// again only after a routine execution whose answer is complete.
type queryBuffer struct {
	text      []byte
	source    source
	execution execution
	instance  instance
	editor    replyEditor
}

// reusableBuffer returns the buffer that a routine execution lies in, or nil.
func (e *execution) reusableBuffer() *queryBuffer {
	if b := e.source.buffer; b != nil && e == &b.execution && e.isRoutine() {
		return b
	}
	return nil
}

// readQuery returns the source of a Query message. A short one is copied into a buffer.
func (p *simpleProtocol) readQuery(text wire.Text) (*source, error) {
	if len(text.Bytes()) > shortText {
		return p.text.decode(text.String(), nil)
	}
	b := p.buffer
	if p.buffer = nil; b == nil || b.editor.reply.Outcome() == wire.Pending {
		b = new(queryBuffer)
	}
	b.text = append(b.text[:0], text.Bytes()...)
	b.source = source{buffer: b}
	return &b.source, p.text.decodeInto(&b.source, unsafe.String(unsafe.SliceData(b.text), len(b.text)))
}

// recycleBuffer keeps the buffer of an execution that has been sent, for the next query.
func (p *simpleProtocol) recycleBuffer(e *execution) {
	if b := e.reusableBuffer(); b != nil && cap(b.instance.text) <= 4*shortText {
		p.buffer = b
	}
}

// decideBuffered is decide for a simple query. The execution lies in the source's buffer, if it has one.
func (d *decider) decideBuffered(src *source) (*execution, error) {
	if src.buffer != nil {
		d.spare = &src.buffer.execution
	}
	e, err := d.decide(request{source: src})
	d.spare = nil
	return e, err
}

// reuseEqual returns the source's last execution at this stage in place of an equal one, so that its reply is
// made only once. Such an execution is shared by the messages in flight, and must not be changed.
func (d *decider) reuseEqual(e *execution, at stage) *execution {
	if !e.isRoutine() || d.client.rule.Observe || e.assignments != nil {
		return e
	}
	if last := e.source.lastRoutine[at]; last != nil && last.serial >= d.order.lastSet && last.equals(e) {
		d.spare = e
		return last
	}
	if isPlain(e.source.SQL) && isPlain(e.decision.SQL) { // any other text may yet be denied for its encoding
		e.source.lastRoutine[at] = e
	}
	return e
}

// equals compares two routine executions of one source.
func (e *execution) equals(other *execution) bool {
	return e.epoch == other.epoch && e.config == other.config && e.claim == other.claim && e.statement == other.statement &&
		e.ignoresCommand == other.ignoresCommand && e.inlineCheck == other.inlineCheck && e.filterChecksConsent == other.filterChecksConsent &&
		e.decision.Internal == other.decision.Internal && slices.Equal(e.decision.Consents, other.decision.Consents)
}

// recentParses caches unnamed statements by their text. Drivers send the same few again and again.
type recentParses [16]*prepared

// read returns the statement of an unnamed Parse.
func (r *recentParses) read(m *wire.Parse, codec *textCodec) (*prepared, error) {
	text := m.Text.Bytes()
	slot := &r[maphash.Bytes(hashSeed, text)%uint64(len(r))]
	if p := *slot; p != nil && p.source.SQL == string(text) && slices.Equal(p.source.ParameterTypes, m.ParameterTypes) && codec.state.isAsNew(p.source) {
		return p, nil
	}
	raw := m.Text.String()
	src, err := codec.decode(raw, slices.Clone(m.ParameterTypes))
	p := &prepared{source: src}
	if len(raw) <= shortText && len(m.ParameterTypes) <= shortText/4 && isPlain(raw) {
		*slot = p
	}
	return p, err
}

// isAsNew reports whether a source can stand for a new Parse of its text. It remembers the types of all its analyses.
func (s *serverState) isAsNew(src *source) bool {
	return len(src.types) == 0 || s.isCurrent() && src.env == s.env && slices.Equal(src.types, src.statement.Internal.Types) &&
		s.schema.catalog.shared == s.live.catalog.Snapshot() && readsOf(src.statement).HoldIn(s.schema.catalog.latest.Load().Schema())
}

// withText returns a statement as the server holds it after a Parse of this edit. p may still be in use, so it
// is copied rather than changed.
func (r *recentParses) withText(p *prepared, edited *rewrite.Result) *prepared {
	if p.edited == edited && p.reprepared.reply == nil {
		return p
	}
	fresh := &prepared{name: p.name, source: p.source, edited: edited}
	if i := slices.Index(r[:], p); i >= 0 {
		r[i] = fresh
	}
	return fresh
}
