package udpnotif

import (
	"fmt"
	"testing"

	"github.com/yangbridge/yangbridge/internal/transport/udpnotif/udptest"
)

func TestKernelDropsAreCountedAndTold(t *testing.T) {
	const sent = 200
	r := newRig(t, SourceConfig{}).bind()
	check(r.source.socket.SetReadBuffer(8 << 10))
	sender := udptest.Dial(t, "127.0.0.2", r.address)
	for id := range uint32(sent) {
		sender.Write(ping(id, "r1", "burst").Datagram())
	}
	r.start(r.source.Run)
	r.await("every datagram", func() bool { return r.dropped()[dropSocket]+uint64(len(r.pings())) == sent && len(r.gaps()) > 0 })
	equal(t, "gaps", r.gaps(), []string{fmt.Sprintf("lab loss unfilled %d datagrams dropped: %s", r.dropped()[dropSocket], explanations[dropSocket])})
}
