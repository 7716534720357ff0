package sandbox

import (
	"errors"
	"fmt"
	"io"
	"os/exec"
	"syscall"
)

// janitorScript remembers the last process id that it read. At the end of its input it stops that
// process and removes the directory $1.
const janitorScript = `
trap '' HUP INT TERM
pid=
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -QUIT "$pid"; then
	for _ in 1 2 3 4 5 6 7 8 9 10; do
		sleep 1
		[ -e "$1/` + dataDirName + `/postmaster.pid" ] || break
	done
fi
rm -rf "$1"
`

// janitor is a shell that cleans up if this process dies without Close. It waits on a pipe, which the
// kernel closes however we end. Linux's parent-death signal would remove no files, and macOS has none.
type janitor struct {
	cmd  *exec.Cmd
	pipe io.WriteCloser
}

func startJanitor(root string) (*janitor, error) {
	cmd := exec.Command("/bin/sh", "-c", janitorScript, "consentproxy-janitor", root)
	cmd.Dir = "/"
	cmd.Env = []string{"PATH=/usr/bin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	pipe, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the shell that cleans up after PostgreSQL: %w", err)
	}
	return &janitor{cmd: cmd, pipe: pipe}, nil
}

// A write fails only if someone killed the janitor, and Close still cleans up then.
func (j *janitor) watch(pid int) { _, _ = fmt.Fprintln(j.pipe, pid) }
func (j *janitor) forget()       { _, _ = fmt.Fprintln(j.pipe) }

func (j *janitor) dismiss() error { return errors.Join(j.pipe.Close(), j.cmd.Wait()) }
