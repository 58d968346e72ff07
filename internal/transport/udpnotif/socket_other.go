//go:build !linux

package udpnotif

import "net"

func readSocketState(*net.UDPConn) (socketState, bool) { return socketState{}, false }
