package proxy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
)

func listen(ctx context.Context, address string) (net.Listener, error) {
	network := networkOf(address)
	if network == "unix" {
		removeDeadSocket(ctx, address)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, network, address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: the address is in use; stop what listens there, or choose another with `listen`", address)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s; check `listen`: %w", address, err)
	case network == "unix": // as with PostgreSQL's own socket, the directory decides who may connect
		if err := os.Chmod(address, fs.ModePerm); err != nil {
			return nil, errors.Join(err, listener.Close())
		}
	}
	return listener, nil
}

// removeDeadSocket removes the socket file that a killed proxy has left.
func removeDeadSocket(ctx context.Context, path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSocket == 0 {
		return
	}
	if conn, err := new(net.Dialer).DialContext(ctx, "unix", path); err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}
