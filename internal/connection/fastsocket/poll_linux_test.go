//go:build linux && (amd64 || arm64)

package fastsocket

import "testing"

// pollsOf counts the polls after 10,000 writes that lie gap apart among the process's.
func pollsOf(p *pacer, gap uint64, answered bool) (polls int) {
	for range 10_000 {
		if p.polls(p.lastWrite + gap) {
			p.polled(answered)
			polls++
		}
	}
	return polls
}

func TestOnlyALoneClientWithQuickAnswersIsPolledFor(t *testing.T) {
	var p pacer
	if polls := pollsOf(&p, 2*loneExchange, true); polls != 0 {
		t.Errorf("%d polls beside another client", polls)
	}
	if polls := pollsOf(&p, loneExchange, false); polls > 25 {
		t.Errorf("%d polls for answers that are slow", polls)
	}
	if polls := pollsOf(&p, loneExchange, true); polls < 10_000-longestRest {
		t.Errorf("%d polls once the answers are quick again", polls)
	}
}
