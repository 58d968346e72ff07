package gateway

import (
	"context"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

// Datastore makes the updates of datastore subscriptions (RFC 8641). Package gateway/datastore has
// one. It is safe for concurrent use.
type Datastore interface {
	// Check reports, as a [*snmodel.Error] with hints, why the terms cannot be served. The engine
	// holds none of its locks during the call, so it may read the engine's state.
	Check(ctx context.Context, terms FeedTerms) error
	// Open starts a feed. The feed calls wake, which never blocks, whenever Next may have something.
	Open(id uint32, terms FeedTerms, wake func()) Feed
}

// FeedTerms are the terms of a datastore subscription, as the engine has resolved them.
type FeedTerms struct {
	User   string
	Rights *access.Rights
	// Device is empty for the gateway's own state.
	Device string
	Push   snmodel.Push
	// Filter is the selection filter, or nil for everything.
	Filter *filter.Filter
}

// Feed is the updates of one datastore subscription to one receiver. They are made when they are
// asked for, so a receiver that is slow costs no more memory.
//
// The engine holds locks while it calls [Datastore.Open] and all methods but Next, so those must
// be quick, and must neither call the engine nor wait for a Next that is under way.
type Feed interface {
	// Next returns the push-update or push-change-update that is due, or nil. It is first called
	// without a wake, and again after each event that it returns. A [*snmodel.Error] suspends the
	// subscription with its reason, until Next returns an event again.
	Next(ctx context.Context) (*snmodel.Event, error)
	// Change puts other terms in force: after a modification, or a change of the filter or the rules.
	// The device and the trigger stay.
	Change(FeedTerms)
	// Resync makes the next update a push-update. The subscription is an on-change one.
	Resync()
	Close()
}
