//go:build !linux

package resume

import "net"

// Received returns 0, which says that the bytes received on a connection are not known.
func Received(net.Conn) uint64 { return 0 }
