package main

import (
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

func TestImportBarFollowsTheFile(t *testing.T) {
	const half, whole = "reading [###############               ]  50%", "reading [##############################] 100%"
	for terminal, want := range map[bool]string{false: half + "\n" + whole + "\n", true: half + "\r" + whole + "\r\x1b[K"} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			bar := newImportBar(&out)
			bar.terminal = terminal
			file := &watchedFile{file: iotest.OneByteReader(strings.NewReader("abcd")), size: 4, bar: bar}
			// A read that follows another at once draws nothing.
			for _, pause := range []time.Duration{0, time.Minute, 0, time.Minute} {
				time.Sleep(pause)
				if _, err := file.Read(make([]byte, 1)); err != nil {
					t.Fatal(err)
				}
			}
			if bar.clear(); out.String() != want {
				t.Errorf("on a terminal: %t\ngot  %q\nwant %q", terminal, out.String(), want)
			}
		})
	}
}
