// Package yangtest lets tests configure subscriptions on an engine that reaches no receiver.
package yangtest

import (
	"context"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Outlets returns a transport grpc that stays connecting, and a datastore that has no updates.
func Outlets() gateway.Outlets {
	return gateway.Outlets{Transports: map[snmodel.Transport]gateway.Transport{snmodel.TransportGRPC: idle{}}, Datastore: still{}}
}

type idle struct{}

func (idle) Encodings() []snmodel.Encoding {
	return []snmodel.Encoding{snmodel.EncodeJSON, snmodel.EncodeXML}
}
func (idle) Form(uint32, *snmodel.Terms) gateway.Form { return nil }
func (idle) Check(gateway.Route) error                { return nil }

func (idle) Serve(ctx context.Context, _ gateway.Route, _ func(string) (*gateway.Session, error)) error {
	<-ctx.Done()
	return ctx.Err()
}

type still struct{}

func (still) Check(context.Context, gateway.FeedTerms) error      { return nil }
func (still) Open(uint32, gateway.FeedTerms, func()) gateway.Feed { return still{} }
func (still) Next(context.Context) (*snmodel.Event, error)        { return nil, nil }
func (still) Change(gateway.FeedTerms)                            {}
func (still) Resync()                                             {}
func (still) Close()                                              {}
