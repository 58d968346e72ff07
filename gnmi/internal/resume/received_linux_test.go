package resume

import (
	"io"
	"net"
	"testing"
)

func TestReceivedCountsOnlyWhatALiveClientSends(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer func() { check(l.Close()) }()
	client, err := net.Dial("tcp", l.Addr().String())
	check(err)
	server, err := l.Accept()
	check(err)
	defer func() { check(server.Close()) }()
	for _, pair := range [][2]net.Conn{{client, server}, {server, client}} {
		_, err = pair[0].Write([]byte("hello"))
		check(err)
		_, err = io.ReadFull(pair[1], make([]byte, 5))
		check(err)
		if n := Received(server); n != 5 {
			t.Errorf("got %d, want 5", n)
		}
	}
	check(client.Close())
	_, err = io.ReadAll(server)
	check(err)
	if n := Received(server) + Received(nil); n != 0 {
		t.Errorf("after the client's end: %d", n)
	}
}
