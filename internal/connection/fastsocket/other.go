//go:build !linux || !(amd64 || arm64)

package fastsocket

import "net"

// Wrap returns the socket as it is.
func Wrap(socket net.Conn) net.Conn { return socket }
