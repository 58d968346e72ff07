package mirror

import (
	"log/slog"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/testenv/natscluster"
)

func TestEveryGatewayOfAClusterHasTheState(t *testing.T) {
	t.Parallel()
	cluster := &gateway.Cluster{URLs: natscluster.Start(t, 1).URLs(), LeaseTime: time.Hour}
	join := func() *bench {
		b := &bench{T: t, engine: must(gateway.Open(t.Context(), gateway.Config{Cluster: cluster, Settings: settings, Logger: slog.New(slog.DiscardHandler)}))}
		b.start()
		t.Cleanup(func() { _, _ = b.Close(), b.engine.Close() })
		return b
	}
	saving := func(b *bench) {
		for deadline := time.Now().Add(time.Minute); b.saveLast.Load() == nil; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("the gateway has not taken on the saving")
			}
		}
	}
	a := join()
	saving(a)
	b := join()
	a.publish("r1", update(`"id":1`, "a1 a2"))
	want := a.entries("r1")
	if got := b.entries("r1"); got != want || want == "" || b.saveLast.Load() != nil {
		t.Fatalf("the second gateway has %q, want %q", got, want)
	}
	if err := a.Close(); err != nil {
		t.Fatal(err)
	}
	saving(b)
	b.publish("r2", update(`"id":1`, "a1 a2"))
	b.entries("r2")
	if err := b.Close(); err != nil {
		t.Fatal(err)
	}
	if c := join(); c.entries("r1") != want || c.entries("r2") != want || c.Stats().Updates != 0 {
		t.Errorf("a new gateway has %q and %q, from %d updates", c.entries("r1"), c.entries("r2"), c.Stats().Updates)
	}
}
