package gateway_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// A subscriber comes late, and gets from the log what its filter selects.
func Example() {
	ctx := context.Background()
	engine, err := gateway.Open(ctx, gateway.Config{InMemory: true}) // or DataDir, to be durable
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = engine.Close() }()

	links := snmodel.Module{Name: "links", Namespace: "urn:example:links"}
	at := time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)
	if _, err := engine.Publish(ctx, gateway.Batch{Device: "r1", Events: []snmodel.Event{
		{Time: at, Root: links.Notification("up", links.Leaf("name", snmodel.String, "eth0"))},
		{Time: at, Root: links.Notification("down", links.Leaf("name", snmodel.String, "eth1"))},
	}}); err != nil {
		log.Panic(err)
	}

	session := engine.NewSession(gateway.Peer{})
	defer session.Close()
	terms := snmodel.Terms{Filter: snmodel.FilterSpec{XPath: "/links:down"}, AfterSequence: new(uint64(0))}
	if _, err := session.Establish(ctx, gateway.Request{Terms: terms}); err != nil {
		log.Panic(err)
	}
	for {
		d, err := session.Next(ctx)
		if err != nil {
			log.Panic(err)
		}
		for i, r := range d.Records {
			fmt.Println(r.Sequence, r.Device, string(d.Encoded[i]))
		}
		if d.Change != nil {
			fmt.Println(d.Change.Kind)
			return
		}
	}
	// Output:
	// 2 r1 {"ietf-restconf:notification":{"eventTime":"2026-01-05T10:00:00Z","links:down":{"name":"eth1"}}}
	// replay-completed
}
