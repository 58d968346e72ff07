// Package access decides what each user may do, by the NETCONF Access Control Model (RFC 8341),
// extended to streams and devices.
package access

import (
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// Policy is a set of users and rules. It never changes, and is safe for concurrent use. The nil
// Policy permits everything to everybody.
type Policy struct{}

// Rights are what a Policy gives one user. The nil Rights permit everything.
type Rights struct{}

// Operation is an access operation of RFC 8341 section 3.2.
type Operation uint8

// The access operations.
const (
	Create Operation = 1 << iota
	Read
	Update
	Delete
	Exec
)

// For returns the rights of a user. The name "" is a client that has not logged in.
func (p *Policy) For(user string) *Rights {
	if p == nil {
		return nil
	}
	return &Rights{}
}

// MayExec reports whether the user may call an RPC.
func (r *Rights) MayExec(module, rpc string) bool { return r == nil }

// MayReadStream reports whether the user may subscribe to a stream.
func (r *Rights) MayReadStream(stream string) bool { return r == nil }

// MayReadDevice reports whether the user may see the records of a device.
func (r *Rights) MayReadDevice(device string) bool { return r == nil }

// MayReceive reports whether the user may see a record: its device, the stream that it was
// published to, and its notification. set is the schema of its device, and may be nil.
func (r *Rights) MayReceive(record *snmodel.Record, set *schema.Set) bool { return r == nil }

// MayPublish reports whether the user may publish events of a device to a stream.
func (r *Rights) MayPublish(stream, device string) bool { return r == nil }

// MayAccessData reports whether the user may do op on a node of the gateway's own data. The path
// runs from the top-level node down to that one, and its list entries hold their keys.
func (r *Rights) MayAccessData(op Operation, path ...*snmodel.Node) bool { return r == nil }
