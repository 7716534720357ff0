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
func (op operation) endsInReady() bool {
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
	parameters map[string]string
}

func (q *queue) state() progress {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.progress
}

// push adds op, or reports false if the server would skip it.
func (q *queue) push(op operation) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.skipping && op.kind != 'S' {
		op.reply.setOutcome(Skipped)
		return false
	}
	q.skipping = false
	if q.queued == len(q.ring) {
		grown := make([]operation, max(8, 2*len(q.ring)))
		n := copy(grown, q.ring[q.first:])
		copy(grown[n:], q.ring[:q.first])
		q.ring, q.first = grown, 0
	}
	op.reply.setOutcome(Pending)
	q.ring[(q.first+q.queued)&(len(q.ring)-1)] = op
	q.queued++
	return true
}

// head returns the operation being answered, or the zero operation.
func (q *queue) head() operation {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queued == 0 {
		return operation{}
	}
	return q.ring[q.first]
}

// settle removes the head, and with it whatever its failure makes the server
// skip. txStatus is zero unless the answer ended in ReadyForQuery.
func (q *queue) settle(outcome Outcome, txStatus byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if txStatus != 0 {
		q.txStatus = txStatus
	}
	if op := q.pop(outcome); outcome == Failed && !op.endsInReady() {
		for q.queued > 0 && q.ring[q.first].kind != 'S' {
			q.pop(Skipped)
		}
		q.skipping = q.queued == 0
	}
	if q.queued == 0 && len(q.ring) > keptQueued {
		q.ring, q.first = nil, 0
	}
}

func (q *queue) pop(outcome Outcome) operation {
	op := q.ring[q.first]
	q.ring[q.first] = operation{}
	q.first = (q.first + 1) & (len(q.ring) - 1)
	q.queued--
	op.reply.setOutcome(outcome)
	if q.queued == 0 || q.queued == maxQueued/2 {
		q.signal()
	}
	return op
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
