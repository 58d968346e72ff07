package main

import (
	"fmt"
	"os"
	"runtime"
	"time"

	"google.golang.org/grpc"
)

// memory measures the gateway's resident set, which holds its code and its garbage too.
func (b *bench) memory() error {
	if runtime.GOOS != "linux" {
		fmt.Fprintln(os.Stderr, "memory is measured only on Linux")
		return nil
	}
	// As fast as they take them, so each subscriber has a backlog throughout.
	loadEvents := int(b.loadTime.Seconds() * 500)
	load := requests(1, loadEvents, batchSize, plain)
	flood := requests(1, b.events/2, batchSize, plain)
	rounds := *b
	rounds.rounds = max(1, b.rounds-2)
	err := rounds.alternate(
		measurement{"idle_mib", func() (float64, error) {
			return b.withGateway("", func(s *server) (float64, error) {
				time.Sleep(b.loadTime / 8)
				return s.residentMiB("VmRSS")
			})
		}},
		measurement{"loaded_mib", b.peakMemory(b.subscribers, 0, load, loadEvents)},
		measurement{"none_stalled_mib", b.peakMemory(1, 0, flood, b.events/2)},
		measurement{"many_stalled_mib", b.peakMemory(1, b.subscribers, flood, b.events/2)},
	)
	for i, mib := range b.samples["many_stalled_mib"] {
		b.add("stalled_kib", (mib-b.samples["none_stalled_mib"][i])*1024/float64(b.subscribers))
	}
	return err
}

// peakMemory measures the most memory in use while gNMI subscribers, each on its own connection,
// get the events, and further ones never read.
func (b *bench) peakMemory(reading, stalled int, requests [][]byte, events int) func() (float64, error) {
	return func() (float64, error) {
		return b.withGateway("", func(s *server) (float64, error) {
			if _, err := subscribeAll(s, stalled, func(s *server, _ int) (reader, error) {
				conn, err := s.dial(grpc.WithStaticStreamWindowSize(64 << 10)) // or the client would take it all in
				if err != nil {
					return nil, err
				}
				return s.subscribeGNMI(conn)
			}); err != nil {
				return 0, err
			}
			subs, err := subscribeAll(s, reading, overGNMI)
			if err != nil {
				return 0, err
			}
			p, err := s.newPublisher()
			if err != nil {
				return 0, err
			}
			if _, err := timeDelivery(s, subs, events, func() error { return p.publish(requests, nil) }); err != nil {
				return 0, err
			}
			return s.residentMiB("VmHWM")
		})
	}
}
