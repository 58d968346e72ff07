package udpnotif

import (
	"net"
	"unsafe"

	"golang.org/x/sys/unix"
)

// readSocketState asks with SO_MEMINFO. SO_RXQ_OVFL would tell of drops only with the next datagram.
func readSocketState(socket *net.UDPConn) (socketState, bool) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return socketState{}, false
	}
	var info [unix.SK_MEMINFO_VARS]uint32
	size, errno := uint32(unsafe.Sizeof(info)), unix.Errno(0)
	err = raw.Control(func(fd uintptr) {
		_, _, errno = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	return socketState{buffer: info[unix.SK_MEMINFO_RCVBUF], drops: info[unix.SK_MEMINFO_DROPS]}, err == nil && errno == 0
}
