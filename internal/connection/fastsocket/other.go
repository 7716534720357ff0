//go:build !linux || !(amd64 || arm64)

package fastsocket

import "net"

func wrap(socket net.Conn) net.Conn { return socket }
