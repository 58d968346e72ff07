package state_test

import (
	"context"
	"fmt"
	"log"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/state"
)

func ExampleRead() {
	settings := gateway.Settings{Streams: []gateway.Stream{{Name: "alarms"}}}
	engine, err := gateway.Open(context.Background(), gateway.Config{InMemory: true, Settings: settings})
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = engine.Close() }()
	trees, err := state.Read(engine, "", state.Streams)
	if err != nil {
		log.Panic(err)
	}
	for _, stream := range trees[0].Children {
		fmt.Println(stream.Child("name").Value)
	}
	// Output:
	// NETCONF
	// alarms
}
