// Package dscp marks the IP packets of a TCP connection (RFC 2474).
package dscp

import (
	"errors"
	"net"
	"runtime"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Mark gives the packets that conn sends from now on a code point from 0 to 63.
func Mark(conn net.Conn, dscp uint8) error {
	remote, ok := conn.RemoteAddr().(*net.TCPAddr)
	if !ok {
		return errors.New("it is not a TCP connection")
	}
	if runtime.GOOS == "windows" {
		// The socket option is accepted there, and has no effect.
		return errors.New("on Windows only a QoS policy can mark packets")
	}
	field := int(dscp) << 2 // the two low bits are ECN, which TCP keeps for itself
	if remote.IP.To4() != nil {
		// This is also the option for an IPv4 client of a socket that listens on both families.
		return ipv4.NewConn(conn).SetTOS(field)
	}
	return ipv6.NewConn(conn).SetTrafficClass(field)
}
