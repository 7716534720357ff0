package wire

import "sync"

const (
	// maxQueued bounds the operations that await an answer. At the bound the
	// client is not read until half of them are answered.
	maxQueued = 4096
	// keptQueued is the capacity that an empty queue may keep.
	keptQueued = 128
)

// operation is a message that the server owes an answer to.
type operation struct {
	kind      byte // the message's type
	statement bool // a Describe of a statement, whose answer has two parts
	reply     *Reply
	onError   errorHook
	onLog     errorHook
}

// endsInReady reports whether the answer's last message is ReadyForQuery. After
// an error in any other operation, the server skips to the next Sync.
func (op *operation) endsInReady() bool {
	return op.kind == 'Q' || op.kind == 'S' || op.kind == 'F'
}

// progress is the server's position as far as its answers have shown it.
type progress struct {
	queued   int
	skipping bool // an extended message failed, and no Sync has been sent since
	copyIn   bool // the server is reading COPY data
	txStatus byte
}

// queue is the state that a connection's two goroutines share.
type queue struct {
	changed chan struct{} // signalled when a wait may be over

	mu sync.Mutex
	progress
	ring       []operation // its length is a power of two
	first      int
	isAwaited  bool         // changed is to be signalled
	firstRing  [8]operation // ring, until it has to grow
	parameters map[string]string
}

func (q *queue) init() {
	q.changed, q.ring, q.parameters = make(chan struct{}, 1), q.firstRing[:], map[string]string{}
}

func (q *queue) state() progress {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.progress
}

// watch is state for a caller that may then wait for changed.
func (q *queue) watch() progress {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.isAwaited = true
	return q.progress
}

// push adds op and returns the new length, or 0 if the server would skip it.
func (q *queue) push(op *operation) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.skipping && op.kind != 'S' {
		op.reply.setOutcome(Skipped)
		return 0
	}
	q.skipping = false
	if q.queued == len(q.ring) {
		grown := make([]operation, 2*len(q.ring))
		n := copy(grown, q.ring[q.first:])
		copy(grown[n:], q.ring[:q.first])
		clear(q.ring)
		q.ring, q.first = grown, 0
	}
	op.reply.setOutcome(Pending)
	q.ring[(q.first+q.queued)&(len(q.ring)-1)] = *op
	q.queued++
	return q.queued
}

// head sets op to the operation being answered, or to zero.
func (q *queue) head(op *operation) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*op = q.ring[q.first] // a free place is zero
}

// settle removes the head, and with it whatever its failure makes the server
// skip. Then it does as head does. txStatus is zero unless the answer ended in
// ReadyForQuery.
func (q *queue) settle(outcome Outcome, txStatus byte, next *operation) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if txStatus != 0 {
		q.txStatus = txStatus
	}
	skipsRest := outcome == Failed && !q.ring[q.first].endsInReady()
	if q.pop(outcome); skipsRest {
		for q.queued > 0 && q.ring[q.first].kind != 'S' {
			q.pop(Skipped)
		}
		q.skipping = q.queued == 0
	}
	if q.queued == 0 && len(q.ring) > keptQueued {
		q.ring, q.first = q.firstRing[:], 0
	}
	*next = q.ring[q.first]
}

func (q *queue) pop(outcome Outcome) {
	q.ring[q.first].reply.setOutcome(outcome)
	q.ring[q.first] = operation{}
	q.first = (q.first + 1) & (len(q.ring) - 1)
	q.queued--
	if q.queued == 0 || q.queued == maxQueued/2 {
		q.signal()
	}
}

// setCopyIn reports whether that changed anything.
func (q *queue) setCopyIn(on bool) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	was := q.copyIn
	q.copyIn = on
	q.signal()
	return was != on
}

func (q *queue) signal() {
	if !q.isAwaited {
		return
	}
	q.isAwaited = false
	select {
	case q.changed <- struct{}{}:
	default:
	}
}

func (q *queue) parameter(name string) string {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.parameters[name]
}

func (q *queue) setParameter(name, value string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.parameters[name] = value
}
