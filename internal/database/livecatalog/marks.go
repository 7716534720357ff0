package livecatalog

import (
	"context"
	"sync/atomic"
	"time"
)

// DDL that is committed through this proxy is in force at once. Its session leaves a mark, and whoever needs the catalog
// next waits for a check. So a migration by itself pays for none. Once another session has had to wait, those that
// commit DDL wait for the check themselves for a while.

// Mark counts the changes that have been noted.
type Mark uint64

// politeFor is that while.
const politeFor = time.Second

type marks struct {
	last, checked atomic.Uint64
	heldUpAt      atomic.Pointer[time.Time]
}

// NoteChange follows the commit of DDL. It returns the mark that it has left, if any.
func (c *Catalog) NoteChange(ctx context.Context) Mark {
	if at := c.marks.heldUpAt.Load(); at != nil && time.Since(*at) < politeFor {
		if _, err := c.Refresh(ctx); err == nil {
			return 0
		}
	}
	return Mark(c.marks.last.Add(1))
}

// LastMark returns that of the latest change.
func (c *Catalog) LastMark() Mark { return Mark(c.marks.last.Load()) }

// NoteWait tells of a session that is about to wait for a check. own is the mark of its last change.
func (c *Catalog) NoteWait(own Mark) {
	if c.isBehind() && own != c.LastMark() {
		c.marks.heldUpAt.Store(new(time.Now()))
	}
}

func (c *Catalog) isBehind() bool { return c.marks.checked.Load() != c.marks.last.Load() }

// IsFresh reports whether the snapshot has all the changes that were noted. With inTime, it must also have all others
// that are older than [Promise].
func (c *Catalog) IsFresh(inTime bool) bool { return !c.isBehind() && (!inTime || c.Age() < Promise) }
