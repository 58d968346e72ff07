// Package router simulates a router: a NETCONF server over SSH on loopback that has the YANG module
// demo-router, get-schema (RFC 6022) and notifications with replay (RFC 5277). The demo runs it, and
// tests make it misbehave as real devices do.
package router

import (
	"context"
	"time"
)

// Config says how a Router behaves. The zero Config gives one that follows the RFCs.
type Config struct {
	// Listen is a loopback address. It defaults to a free port of 127.0.0.1.
	Listen string
	// Username defaults to "demo", and Password to a random one.
	Username, Password string
}

// Router is a running simulated router. It is safe for concurrent use.
type Router struct {
	// Address is host:port.
	Address string
	// HostKey is the public key as "ssh-ed25519 AAAA...".
	HostKey            string
	Username, Password string
}

// Start starts a router. The caller closes it.
func Start(config Config) (*Router, error) { return &Router{}, nil }

// Close ends every connection, and stops the router.
func (r *Router) Close() error { return nil }

// Raise logs events at the router's present time and sends them to its subscribers. An event is the
// XML that follows eventTime in a notification. Raise never waits for a subscriber.
func (r *Router) Raise(events ...string) {}

// Play raises the events of a busy router until ctx ends, the first at once and then about one each
// interval: links flap, alarms come and clear, and operators commit. A seed always gives the same events.
func (r *Router) Play(ctx context.Context, seed uint64, interval time.Duration) {}

// Cut drops every connection, with no goodbye.
func (r *Router) Cut() {}

// Restart drops every connection and empties the replay log.
func (r *Router) Restart() {}
