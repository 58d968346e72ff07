package gateway

import (
	"fmt"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/yangbridge/yangbridge/internal/testenv/natscluster"
	"github.com/yangbridge/yangbridge/snmodel"
)

// BenchmarkCluster has gateways publish to one log at once, each as fast as it can, with an fsync for each block.
func BenchmarkCluster(b *testing.B) {
	const batchSize = 256
	events := make([]snmodel.Event, batchSize)
	for i := range events {
		events[i].Root = module.Notification("x")
		for leaf := range 8 {
			events[i].Root.Children = append(events[i].Root.Children, module.Leaf(fmt.Sprint("leaf", leaf), snmodel.String, "some value"))
		}
	}
	for _, c := range []struct{ replicas, gateways int }{{1, 1}, {1, 3}, {3, 1}, {3, 3}} {
		b.Run(fmt.Sprintf("replicas=%d/gateways=%d", c.replicas, c.gateways), func(b *testing.B) {
			urls := natscluster.Start(b, c.replicas, func(o *server.Options) { o.SyncAlways = true }).URLs()
			var engines []*Engine
			for range c.gateways {
				e, err := Open(b.Context(), Config{Cluster: &Cluster{URLs: urls, Replicas: c.replicas}, Logger: quiet})
				if err != nil {
					b.Fatal(err)
				}
				b.Cleanup(func() { _ = e.Close() })
				engines = append(engines, e)
			}
			b.ResetTimer()
			var all sync.WaitGroup
			for i, e := range engines {
				all.Go(func() {
					var last *Receipt
					var err error
					for p, n := e.NewPublisher(), i; n < b.N && err == nil; n += len(engines) {
						last, err = p.Publish(b.Context(), Batch{Device: fmt.Sprint("r", i), Events: events})
					}
					if last != nil {
						_, err = last.Wait(b.Context())
					}
					if err != nil {
						b.Error(err)
					}
				})
			}
			all.Wait()
			b.StopTimer()
			b.ReportMetric(float64(b.N*batchSize)/b.Elapsed().Seconds(), "events/s")
		})
	}
}
