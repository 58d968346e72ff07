// Package state reports an engine's monitoring data as YANG data trees.
package state

import (
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// The top-level nodes. YangLibrary is of ietf-yang-library, and the others are of
// ietf-subscribed-notifications.
const (
	Streams       = "streams"
	Filters       = "filters"
	Subscriptions = "subscriptions"
	YangLibrary   = "yang-library"
)

// Read returns the named top-level nodes, or all if none is named, less what the user may not read.
func Read(engine *gateway.Engine, user string, tops ...string) ([]snmodel.Node, error) {
	return nil, snmodel.OperationNotSupported.Errorf("no state")
}
