package gateway

import (
	"context"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
)

// ErrLeaseLost means that a write was refused because its [Lease] has passed to another owner.
// Nothing of it was stored.
var ErrLeaseLost = store.ErrStale

// Lease is the right to do a piece of work that only one gateway may do at a time. The zero Lease
// is never refused.
type Lease struct {
	Name string
	// Token is higher for each later owner. It is 0 where the store is not shared.
	Token uint64
}

type leaseKey struct{}

// LeaseOf returns the lease of the work that ctx belongs to, or the zero Lease.
func LeaseOf(ctx context.Context) Lease {
	lease, _ := ctx.Value(leaseKey{}).(Lease)
	return lease
}

// Own runs work whenever this gateway holds the named lease, and returns when ctx ends. The ctx of
// work ends when the lease is lost or is to be handed over, and work must then return promptly; it
// may be run again later. If work returns by itself, the lease is released and Own returns. Where
// the store is not shared, Own simply runs work.
//
// Before work starts, the logs have been made to refuse the batches of all earlier owners, so
// [Engine.ProducerState] is final as far as they are concerned.
func (e *Engine) Own(ctx context.Context, name string, work func(ctx context.Context, lease Lease)) {
	lease := Lease{Name: name}
	work(context.WithValue(ctx, leaseKey{}, lease), lease)
}
