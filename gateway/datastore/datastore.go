// Package datastore publishes the operational datastore by YANG-Push (RFC 8641): the gateway's own
// state, or the mirrored state of one device.
package datastore

import (
	"context"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Options adjust a [Datastore]. A field that is not positive has its default.
type Options struct {
	// MinPeriod is the shortest period of a periodic subscription. The default is 100 ms.
	MinPeriod time.Duration
	// MaxUpdateSize is the largest update, in bytes by estimate. The default is 16 MiB.
	MaxUpdateSize int
	// PollInterval is how often the gateway's own state is looked at for on-change subscriptions. The
	// default is 1 s.
	PollInterval time.Duration
}

// Datastore is a [gateway.Datastore]. It works only while it has feeds, so it needs no closing.
type Datastore struct{}

// New returns the datastore of an engine, for [gateway.Outlets]. With a nil mirror, devices cannot
// be subscribed to.
func New(engine *gateway.Engine, mirror *mirror.Mirror, options Options) *Datastore {
	return &Datastore{}
}

// Check implements [gateway.Datastore].
func (d *Datastore) Check(context.Context, gateway.FeedTerms) error {
	return snmodel.DatastoreNotSubscribable.Errorf("the datastore cannot be subscribed to")
}

// Open implements [gateway.Datastore].
func (d *Datastore) Open(uint32, gateway.FeedTerms, func()) gateway.Feed { return nil }
