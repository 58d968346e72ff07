// Package state reports an engine's monitoring data as YANG data trees: the streams, filters and
// subscriptions of RFC 8639 section 3, and the YANG library of RFC 8525.
package state

import (
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// The top-level nodes. YangLibrary is of ietf-yang-library, and the others are of
// ietf-subscribed-notifications.
const (
	Streams       = "streams"
	Filters       = "filters"
	Subscriptions = "subscriptions"
	YangLibrary   = "yang-library"
)

var allTops = []string{Streams, Filters, Subscriptions, YangLibrary}

// Read returns the named top-level nodes, or all if none is named. List entries are in the order of
// their keys. It takes the right to execute ietf-netconf:get, and its error is a [*snmodel.Error].
//
// What the user may not read is left out with no error (RFC 8341 section 3.2.4), and that can be a
// whole top-level node. So are the streams and devices that the user may not read, the subscriptions
// to them, and the subscriptions of other users unless a rule permits reading those.
func Read(engine *gateway.Engine, user string, tops ...string) ([]snmodel.Node, error) {
	r := reader{engine: engine, user: user, rights: engine.Rights(user)}
	if !r.rights.MayExec("ietf-netconf", "get") {
		return nil, snmodel.AccessDenied.Errorf("you may not read the gateway's state, which takes the RPC ietf-netconf:get")
	}
	if len(tops) == 0 {
		tops = allTops
	}
	var nodes []snmodel.Node
	for _, name := range tops {
		var top snmodel.Node
		switch name {
		case Streams:
			top = r.streams()
		case Filters:
			top = r.filters()
		case Subscriptions:
			top = r.subscriptions()
		case YangLibrary:
			top = r.library()
		default:
			return nil, snmodel.InvalidValue.Errorf("the gateway has no data named %.64q; it has %s", name, strings.Join(allTops, ", "))
		}
		if pruned, ok := prune(r.rights, append(make([]*snmodel.Node, 0, 8), &top)); ok {
			nodes = append(nodes, pruned)
		}
	}
	return nodes, nil
}

// reader is one call of Read.
type reader struct {
	engine *gateway.Engine
	user   string
	rights *access.Rights
	tree   converter
	// sets are the schemas that the user may see, once a filter has needed them.
	sets []*schema.Set
	// filterTexts are the leaves of the filters met so far, which many subscriptions can share.
	filterTexts map[*filter.Filter]*string
}

func (r *reader) devices() []string {
	return slices.DeleteFunc(r.engine.Devices(), func(device string) bool { return !r.rights.MayReadDevice(device) })
}

// prune returns the last node of path less what may not be read, or false if none of it may. A list
// entry goes with any of its keys. Rules see the tree whole, so prune does not change it.
func prune(rights *access.Rights, path []*snmodel.Node) (snmodel.Node, bool) {
	n := path[len(path)-1]
	if !rights.MayAccessData(access.Read, path...) {
		return snmodel.Node{}, false
	}
	pruned := *n
	if rights == nil || n.Kind == snmodel.Anydata {
		return pruned, true
	}
	pruned.Children = slices.Grow([]snmodel.Node(nil), len(n.Children))
	for i := range n.Children {
		child := &n.Children[i]
		if kept, ok := prune(rights, append(path, child)); ok {
			pruned.Children = append(pruned.Children, kept)
		} else if n.IsKey(child) {
			return snmodel.Node{}, false
		}
	}
	return pruned, true
}
