// Package terms says what a source asks of a device, in the words of RFC 8639 and 8641.
package terms

import "time"

// Subscription is one thing to ask of a device: YANG-Push if it has Period or OnChange, and else an
// event stream.
type Subscription struct {
	// Name tells a device's subscriptions apart, in the log and in the store. An event subscription's
	// defaults to its Stream.
	Name string
	// Stream is the device's event stream. It defaults to NETCONF.
	Stream string

	// XPath or Subtree, which is XML, selects events or data.
	XPath, Subtree string
	// Namespaces maps prefixes of XPath to XML namespaces. The names of the device's modules need no entry.
	Namespaces map[string]string

	// Datastore is an identity of ietf-datastores. It defaults to operational.
	Datastore string
	// Period is the time between full updates.
	Period time.Duration
	// OnChange asks for changes, at most one update in each Dampening. They follow a full update,
	// unless NoSyncOnStart is set.
	OnChange      bool
	Dampening     time.Duration
	NoSyncOnStart bool
}
