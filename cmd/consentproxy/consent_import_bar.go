package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"
)

// importBar redraws one line on a terminal. Anywhere else it writes a line now and then.
type importBar struct {
	mu       sync.Mutex
	out      io.Writer
	terminal bool
	drawn    bool
	last     time.Time
}

func newImportBar(out io.Writer) *importBar {
	bar := &importBar{out: out, last: time.Now()}
	if file, ok := out.(*os.File); ok {
		info, err := file.Stat()
		bar.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return bar
}

func (b *importBar) show(step string, done, total int64) {
	const width = 30
	b.mu.Lock()
	defer b.mu.Unlock()
	pause, end := 5*time.Second, "\n"
	if b.terminal {
		pause, end = 100*time.Millisecond, "\r"
	}
	if total <= 0 || time.Since(b.last) < pause {
		return
	}
	done = min(done, total)
	fmt.Fprintf(b.out, "%s [%-*s] %3d%%%s", step, width, strings.Repeat("#", int(done*width/total)), done*100/total, end)
	b.last, b.drawn = time.Now(), b.terminal
}

func (b *importBar) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.drawn {
		fmt.Fprint(b.out, "\x1b[K")
	}
	b.drawn = false
}

// watchedFile moves the bar as it is read.
type watchedFile struct {
	file       io.Reader
	read, size int64
	bar        *importBar
}

func (f *watchedFile) Read(p []byte) (int, error) {
	n, err := f.file.Read(p)
	f.read += int64(n)
	f.bar.show("reading", f.read, f.size)
	return n, err
}
