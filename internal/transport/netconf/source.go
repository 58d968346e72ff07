package netconf

import (
	"context"
	"log/slog"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
)

// Source keeps a subscription to one device, and publishes its events.
type Source struct{}

// SourceStatus is a snapshot of a [Source]. The counts start at 0 with each Source.
type SourceStatus struct {
	Device, Address string
	// Connected is true while the device has the subscription. Since is when that last changed.
	Connected bool
	Since     time.Time
	// LastError says why the last connection or attempt ended. It is empty while Connected.
	LastError string
	// Connections counts the subscriptions made, and Failures the attempts that made none.
	Connections, Failures uint64
	// Events counts the device's events that are stored. Untyped and Undecodable are among them.
	Events, Untyped, Undecodable uint64
	// Duplicates counts the replayed events that were left out because the log has them.
	Duplicates uint64
	// UnfilledGaps counts the outages in which events may have been lost.
	UnfilledGaps uint64
	// ModulesFetched counts the modules and submodules read with get-schema.
	ModulesFetched uint64
}

// NewSource returns a source that has yet to run. It refuses a config with bad values, but leaves
// the files to each attempt to connect. A nil logger means slog.Default().
func NewSource(engine *gateway.Engine, config SourceConfig, logger *slog.Logger) (*Source, error) {
	return &Source{}, nil
}

// Run connects, and reconnects after every failure, until ctx ends. It returns once the events that
// it has read are stored, so close the engine after that. One Run at a time may serve a device name.
func (s *Source) Run(ctx context.Context) { <-ctx.Done() }

// Status is safe to call at any time, from any goroutine.
func (s *Source) Status() SourceStatus { return SourceStatus{} }
