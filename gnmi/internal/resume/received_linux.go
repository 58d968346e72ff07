package resume

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// Received returns how many bytes have arrived on a TCP connection, or 0 if that is not known.
func Received(conn net.Conn) (n uint64) {
	tcp, ok := conn.(syscall.Conn)
	if !ok {
		return 0
	}
	if socket, err := tcp.SyscallConn(); err == nil {
		_ = socket.Control(func(fd uintptr) { // It fails for a connection that is closed.
			// A FIN counts as a byte, and may come from a proxy that has given up on the client.
			if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil && info.State == unix.BPF_TCP_ESTABLISHED {
				n = info.Bytes_received
			}
		})
	}
	return n
}
