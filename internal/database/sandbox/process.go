package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// The signals for PostgreSQL's shutdown modes.
const (
	smartShutdown     = syscall.SIGTERM
	fastShutdown      = syscall.SIGINT
	immediateShutdown = syscall.SIGQUIT
)

const exitTimeout = 30 * time.Second

// process is a running initdb or postgres.
type process struct {
	*os.Process
	exited chan struct{}
	err    error // set before exited is closed
}

// spawn starts one of PostgreSQL's programs under the janitor's watch. Its output replaces the log.
func (p *Postgres) spawn(name string, args ...string) (*process, error) {
	log, err := os.OpenFile(p.logPath(), os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	cmd := exec.Command(filepath.Join(p.binDir, name), args...)
	cmd.Dir = "/"
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Env = serverEnvironment()
	// Its own process group keeps a terminal's Ctrl-C from stopping the server under its clients.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: p.account.credential}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	p.janitor.watch(cmd.Process.Pid)
	started := &process{Process: cmd.Process, exited: make(chan struct{})}
	go func() {
		started.err = cmd.Wait()
		close(started.exited)
	}()
	return started, nil
}

// serverEnvironment drops the variables, such as PGDATESTYLE, that would change the server's defaults.
func serverEnvironment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PG") })
	return append(env, "LC_ALL=C")
}

// end signals the process and waits for it, killing it if it does not obey.
func (p *process) end(signal syscall.Signal) error {
	if err := p.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	select {
	case <-p.exited:
		return nil
	case <-time.After(exitTimeout):
		err := p.Kill()
		<-p.exited
		return errors.Join(fmt.Errorf("PostgreSQL did not stop within %s and was killed", exitTimeout), err)
	}
}

func (p *Postgres) logPath() string { return filepath.Join(p.root, "log") }

// logTail returns the last lines that the latest program printed.
func (p *Postgres) logTail() string {
	const kept = 10
	text, err := os.ReadFile(p.logPath())
	if err != nil {
		return err.Error()
	}
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return strings.Join(lines[max(0, len(lines)-kept):], "\n")
}
