package sandbox

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const startTimeout = time.Minute

var errPortTaken = errors.New("another program holds PostgreSQL's port")

// Reload makes the server read its configuration files again.
func (p *Postgres) Reload() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.server == nil {
		return errors.New("PostgreSQL is not running")
	}
	return p.server.Signal(syscall.SIGHUP)
}

// Stop disconnects every client and shuts the server down, keeping its data for Restart.
func (p *Postgres) Stop() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.shutDown(fastShutdown)
}

// Crash ends the server without a checkpoint or a flush of its WAL, so that Restart has to recover.
func (p *Postgres) Crash() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.shutDown(immediateShutdown)
}

// Restart stops the server if it runs, and starts it again on the same port.
func (p *Postgres) Restart() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errors.New("PostgreSQL cannot restart after Close")
	}
	if err := p.shutDown(fastShutdown); err != nil {
		return err
	}
	return p.launch(context.Background())
}

func (p *Postgres) shutDown(mode syscall.Signal) error {
	if p.server == nil {
		return nil
	}
	err := p.server.end(mode)
	p.server = nil
	p.janitor.forget()
	return err
}

// launchOnFreePort tries a few times, since another program may take a port before the server binds it.
func (p *Postgres) launchOnFreePort(ctx context.Context) (err error) {
	for range 5 {
		if p.Port, err = freePort(ctx); err != nil {
			return fmt.Errorf("find a free port on %s: %w", loopback, err)
		}
		if err = p.launch(ctx); !errors.Is(err, errPortTaken) {
			break
		}
	}
	return err
}

func freePort(ctx context.Context) (int, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", loopback+":0")
	if err != nil {
		return 0, err
	}
	address, err := netip.ParseAddrPort(listener.Addr().String())
	return int(address.Port()), errors.Join(err, listener.Close())
}

func (p *Postgres) launch(ctx context.Context) (err error) {
	if p.server, err = p.spawn("postgres", "-D", p.dataDir(), "-p", strconv.Itoa(p.Port)); err != nil {
		return err
	}
	if err := p.awaitReady(ctx); err != nil {
		return errors.Join(err, p.shutDown(immediateShutdown))
	}
	return nil
}

func (p *Postgres) awaitReady(ctx context.Context) error {
	deadline := time.After(startTimeout)
	for !p.ready() {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline:
			return fmt.Errorf("PostgreSQL did not start within %s. It said:\n%s", startTimeout, p.logTail())
		case <-p.server.exited:
			said := p.logTail()
			if strings.Contains(said, "Address already in use") {
				return fmt.Errorf("%w, %d", errPortTaken, p.Port)
			}
			return fmt.Errorf("PostgreSQL from %s did not start. It said:\n%s", p.binDir, said)
		}
	}
	return nil
}

// ready reads the status in postmaster.pid, which unlike a login does not depend on pg_hba.conf.
func (p *Postgres) ready() bool {
	const statusLine = 7
	text, err := os.ReadFile(filepath.Join(p.dataDir(), "postmaster.pid"))
	lines := strings.Split(string(text), "\n")
	return err == nil && len(lines) > statusLine &&
		lines[0] == strconv.Itoa(p.server.Pid) && strings.TrimSpace(lines[statusLine]) == "ready"
}
