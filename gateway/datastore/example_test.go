package datastore_test

import (
	"context"
	"fmt"
	"log"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/datastore"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/snmodel"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// A device pushes its state, the mirror keeps it, and a subscriber selects from that.
func Example() {
	ctx := context.Background()
	engine := must(gateway.Open(ctx, gateway.Config{InMemory: true}))
	defer func() { _ = engine.Close() }()
	devices := must(mirror.Start(ctx, engine, mirror.Options{}))
	defer func() { _ = devices.Close() }()
	engine.Connect(gateway.Outlets{Datastore: datastore.New(engine, devices, datastore.Options{})})

	update := must(new(encoders.Decoder).Decode([]byte(
		`{"ietf-yang-push:push-update":{"id":1,"datastore-contents":{"fans:fan":{"rpm":900,"model":"x"}}}}`)))
	must(engine.Publish(ctx, gateway.Batch{Device: "r1", Events: []snmodel.Event{update}}))
	devices.Sync(ctx, snmodel.DefaultStream)

	session := engine.NewSession(gateway.Peer{})
	defer session.Close()
	must(session.Establish(ctx, gateway.Request{Terms: snmodel.Terms{
		Device: "r1", Filter: snmodel.FilterSpec{XPath: "/fans:fan/rpm"}, Push: &snmodel.Push{OnChange: true},
	}}))
	contents := must(session.Next(ctx)).Records[0].Root.Child("datastore-contents")
	fmt.Println(string(encoders.AppendJSONValue(nil, contents)))
	// Output: {"fans:fan":{"rpm":900}}
}
