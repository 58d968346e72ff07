//go:build !race

package gateway

import (
	"slices"
	"testing"
	"testing/synctest"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
	"github.com/yangbridge/yangbridge/snmodel"
)

// The way of an event allocates for each batch and block, and never for each record or subscriber.
func TestAllocationsOnTheWayOfAnEvent(t *testing.T) {
	synctest.Test(t, testAllocations) // where no upkeep or slow turn adds any, however long it takes
}

func testAllocations(t *testing.T) {
	const events = 1000
	perBatch := func(subscribers int) float64 {
		w := openWorld(t, new(store.Memory), Settings{})
		var clients []*client
		for range subscribers {
			c, _ := w.subscribe(snmodel.Terms{Filter: xpath("/m:a[id='p1']")})
			clients = append(clients, c)
		}
		batch := Batch{Events: slices.Repeat([]snmodel.Event{port("a", 1)}, events)}
		return testing.AllocsPerRun(20, func() {
			w.publishBatch(batch)
			for _, c := range clients {
				got := 0
				for d := c.take(); d != nil; d = c.take() {
					got += len(d.Encoded)
				}
				if got != events {
					t.Fatalf("got %d records", got)
				}
			}
		})
	}
	one, many := perBatch(1), perBatch(100)
	if one > 50 || many > one+15 {
		t.Errorf("a batch of %d events takes %v allocations with one subscriber, and %v with a hundred", events, one, many)
	}
}
