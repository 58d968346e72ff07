// Package yangapi is the gateway's API in terms of YANG: the operations of RFC 8639 and RFC 8641,
// and reads and edits of its data. NETCONF, RESTCONF and gNMI Set share it, and add only their
// framing and status codes.
//
// A message is read with [Parse]. Its elements are checked against the schema by whatever takes
// them. [AsError] makes a reply of any error.
package yangapi

import (
	"slices"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// The modules of the protocols.
var (
	NETCONF  = snmodel.Module{Name: "ietf-netconf", Namespace: "urn:ietf:params:xml:ns:netconf:base:1.0"}
	RESTCONF = snmodel.Module{Name: "ietf-restconf", Namespace: "urn:ietf:params:xml:ns:yang:ietf-restconf"}
)

// Caller is who makes a request, and by which way. Only Engine is needed.
type Caller struct {
	Engine *gateway.Engine
	User   string
	// Session, if set, is where subscriptions are established, and the only place where they are
	// found. Without one, they are found by their owner.
	Session *gateway.Session
	// Lock is the lock that the caller holds, if any.
	Lock *gateway.Lock
	// URI returns the RESTCONF uri of a subscription for the caller's reads, or "".
	URI func(id uint32) string
	// Location returns the URL of one of [Caller.Modules], for the YANG library.
	Location func(name, revision string) string
}

// devices returns "", and the devices with modules of their own that the caller may read.
func (c Caller) devices() []string {
	rights := c.Engine.Rights(c.User)
	return slices.DeleteFunc(append([]string{""}, c.Engine.Devices()...), func(device string) bool {
		return device != "" && !rights.MayReadDevice(device)
	})
}

func (c Caller) mayExec(module, rpc string) error {
	if !c.Engine.Rights(c.User).MayExec(module, rpc) {
		return snmodel.AccessDenied.Errorf("you may not do this, which takes the RPC %s:%s", module, rpc)
	}
	return nil
}
