package access

import (
	"cmp"
	"slices"

	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

const (
	netconfModule = "ietf-netconf"
	nacmModule    = "ietf-netconf-acm"
)

// Rights are what a Policy gives one user. The nil Rights permit everything.
type Rights struct {
	user string
	// defaults are the operations that are permitted where no rule matches.
	defaults Operation
	// The user's rules in order: those for RPCs and the gateway's data, for receiving records, for
	// reading devices' data, and for publishing. One rule can be in all four.
	general, events, reads, publishing []*rule
}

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

func (r *Rights) add(rules []*rule) {
	for _, c := range rules {
		if !c.scoped() {
			r.general = append(r.general, c)
		}
		if c.concernsEvents() {
			r.events = append(r.events, c)
		}
		if c.operations&Read != 0 {
			r.reads = append(r.reads, c)
		}
		if c.coversAll() && c.operations&Create != 0 {
			r.publishing = append(r.publishing, c)
		}
	}
}

// MayExec reports whether the user may call an RPC (RFC 8341 section 3.4.4).
func (r *Rights) MayExec(module, rpc string) bool {
	if r == nil || module == netconfModule && rpc == "close-session" {
		return true
	}
	for _, c := range r.general {
		if c.operations&Exec != 0 && c.matchesName(rpcRule, module, rpc) {
			return c.permit
		}
	}
	denyAll := module == snmodel.SubscribedNotifications.Name && rpc == "kill-subscription" ||
		module == netconfModule && (rpc == "kill-session" || rpc == "delete-config")
	if module == netconfModule && rpc == "lock" { // it would let a reader keep all others from writing
		denyAll = !r.mayWriteSome()
	}
	return r.byDefault(Exec, denyAll)
}

// mayWriteSome reports whether the default or a rule lets the user write any of the gateway's data.
func (r *Rights) mayWriteSome() bool {
	const write = Create | Update | Delete
	return r.defaults&write != 0 || slices.ContainsFunc(r.general, func(c *rule) bool {
		return c.permit && c.operations&write != 0 && c.concernsConfiguration()
	})
}

func (r *Rights) byDefault(op Operation, denyAll bool) bool { return !denyAll && r.defaults&op != 0 }

// MayReadStream reports whether the user may subscribe to a stream: whether the rules leave any
// event that is published to it.
func (r *Rights) MayReadStream(stream string) bool {
	return r.mayReadSome(func(c *rule) (applies, wholly bool) { return c.stream.matches(stream), c.device.matchesAll() })
}

// MayReadDevice reports whether the user may see any records of a device.
func (r *Rights) MayReadDevice(device string) bool {
	return r.mayReadSome(func(c *rule) (applies, wholly bool) { return c.device.matches(device), c.stream.matchesAll() })
}

func (r *Rights) mayReadSome(scope func(*rule) (applies, wholly bool)) bool {
	if r == nil {
		return true
	}
	for _, c := range r.events {
		if applies, wholly := scope(c); applies && (c.permit || wholly && c.coversAll()) {
			return c.permit
		}
	}
	return r.byDefault(Read, false)
}

// MayReceive reports whether the user may see a record: its device, the stream that it was
// published to, and its notification (RFC 8341 section 3.4.6). set is the schema of its device, and
// may be nil. An untyped or undecodable event is held back if it might be one that is denied,
// and an update of YANG-Push if [Rights.Readable] would leave out any of its data.
func (r *Rights) MayReceive(record *snmodel.Record, set *schema.Set) bool {
	if r == nil {
		return true
	}
	root := &record.Root
	switch {
	case root.Name == "undecodable-event" && root.Module == snmodel.Yangbridge:
		return r.mayReceiveUndecodable(record, set)
	case record.Untyped && r.mightBeDenied(record, set):
		return false
	case push.IsUpdate(root) && !r.mayReadUpdate(record, set):
		return false
	case root.Kind != snmodel.Notification:
		return r.mayReceiveNested(record, set)
	}
	for _, c := range r.events {
		if c.matchesName(notificationRule, root.Module.Name, root.Name) && c.inScope(record.Stream, record.Device) {
			return c.permit
		}
	}
	def := set.Top(root.Module.Name, root.Name)
	return r.byDefault(Read, def != nil && def.DenyAll)
}

// mayReceiveNested requires read access to the notification and each of its ancestors (RFC 8341
// section 3.1.3).
func (r *Rights) mayReceiveNested(record *snmodel.Record, set *schema.Set) bool {
	var room [maxNesting]*snmodel.Node
	path := record.AppendPath(room[:0])
	def := set.Top(record.Root.Module.Name, record.Root.Name)
	denyAll := false
nodes:
	for i, n := range path {
		if i > 0 {
			def = def.Child(n.Module.Name, n.Name)
		}
		denyAll = denyAll || def != nil && def.DenyAll
		for _, c := range r.events {
			if c.matchesData(path[:i+1], r.user) && c.inScope(record.Stream, record.Device) {
				if !c.permit {
					return false
				}
				continue nodes
			}
		}
		if !r.byDefault(Read, denyAll) {
			return false
		}
	}
	return true
}

// maxNesting is the depth down to which events are checked with no allocation.
const maxNesting = 32

// MayPublish reports whether the user may publish events of a device to a stream, which is the
// operation create. The stream "" is NETCONF.
func (r *Rights) MayPublish(stream, device string) bool {
	if r == nil {
		return true
	}
	for _, c := range r.publishing {
		if c.inScope(cmp.Or(stream, snmodel.DefaultStream), device) {
			return c.permit
		}
	}
	return r.byDefault(Create, false)
}

// MayAccessData reports whether the user may do op on a node of the gateway's own data (RFC 8341
// section 3.4.5). The path runs from the top-level node down to that one, and its list entries hold
// their keys. Reading a node takes the right to read its ancestors too.
func (r *Rights) MayAccessData(op Operation, path ...*snmodel.Node) bool {
	if r == nil {
		return true
	}
	for depth := 1; op == Read && depth < len(path); depth++ {
		if !r.mayAccessNode(Read, path[:depth], false) {
			return false
		}
	}
	return len(path) > 0 && r.mayAccessNode(op, path, false)
}

// MayReadPrivate is MayAccessData for reading what belongs to another user. Only a rule permits
// that, as if the node had nacm:default-deny-all.
func (r *Rights) MayReadPrivate(path ...*snmodel.Node) bool {
	return r == nil || r.MayAccessData(Read, path...) && r.mayAccessNode(Read, path, true)
}

func (r *Rights) mayAccessNode(op Operation, path []*snmodel.Node, denyAll bool) bool {
	for _, c := range r.general {
		if c.operations&op != 0 && c.matchesData(path, r.user) {
			return c.permit
		}
	}
	return r.byDefault(op, denyAll || path[0].Module.Name == nacmModule)
}
