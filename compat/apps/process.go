package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	loopback = "127.0.0.1"
	// patience bounds a server's start, its stop and each request.
	patience = 2 * time.Minute
)

// command prepares a program in a process group of its own, so that its children can be ended with it.
func command(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = []string{}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

// output runs a program that must succeed, and returns its standard output.
func output(cmd *exec.Cmd) ([]byte, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("%s: %w\n%s\n%s", cmd, err, excerpt(stdout.String()), excerpt(stderr.String()))
	}
	return stdout.Bytes(), nil
}

// excerpt keeps both ends of a log, since Ruby prints its error first and Go last.
func excerpt(text string) string {
	const kept = 1000
	if len(text) > 2*kept {
		text = text[:kept] + "\n...\n" + text[len(text)-kept:]
	}
	return strings.TrimSpace(text)
}

// process is a running server.
type process struct {
	cmd    *exec.Cmd
	log    bytes.Buffer // complete, and safe to read, once exited is closed
	exited chan struct{}
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	cmd.WaitDelay = time.Second
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // the status is in cmd.ProcessState
		close(p.exited)
	}()
	return p, nil
}

// awaitPort returns once the server listens, or with its log if it exits first.
func (p *process) awaitPort(port int) error {
	name := filepath.Base(p.cmd.Path)
	deadline := time.After(patience)
	for {
		if conn, err := net.Dial("tcp", address(port)); err == nil {
			return conn.Close()
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-deadline:
			return fmt.Errorf("%s did not listen within %s", name, patience)
		case <-p.exited:
			return fmt.Errorf("%s ended at start-up with %s:\n%s", name, p.cmd.ProcessState, excerpt(p.log.String()))
		}
	}
}

// stop lets the server finish its work, and kills it if that takes too long. It is safe to repeat.
func (p *process) stop() error {
	if err := p.cmd.Process.Signal(os.Interrupt); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	select {
	case <-p.exited:
		return nil
	case <-time.After(patience):
		err := p.cmd.Cancel()
		<-p.exited
		return errors.Join(fmt.Errorf("%s did not stop within %s and was killed", p.cmd.Path, patience), err)
	}
}

func address(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

func freePort() (int, error) {
	listener, err := net.Listen("tcp", address(0))
	if err != nil {
		return 0, err
	}
	addr, err := netip.ParseAddrPort(listener.Addr().String())
	return int(addr.Port()), errors.Join(err, listener.Close())
}
