package restconf

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/snmodel"
)

// maxStateChange has room for a filter, which subscription-modified repeats.
const maxStateChange = 128 << 10

var (
	// stateChanges are those of RFC 8639 section 2.7.
	stateChanges = []string{
		"replay-completed", "subscription-started", "subscription-modified", "subscription-suspended",
		"subscription-resumed", "subscription-terminated", "subscription-completed",
	}
	// streamEnds are those of RFC 5277 section 3.3.3, which devices put in one of streamModules.
	streamEnds    = []string{"replayComplete", "notificationComplete"}
	streamModules = []string{
		"", "nc-notifications", "notifications", "ietf-restconf",
		"urn:ietf:params:xml:ns:netmod:notification", "urn:ietf:params:xml:ns:netconf:notification:1.0",
	}
)

// isKeepalive reports whether an event has no data but space.
func isKeepalive(m resume.Message) bool {
	return m.Size == int64(len(m.Data)) && len(bytes.TrimSpace(m.Data)) == 0
}

// stateChange returns a message that is about the subscription and is no event, or nil.
func (r *receiver) stateChange(m resume.Message) *snmodel.Node {
	holds := func(name string) bool { return bytes.Contains(m.Data, []byte(name)) }
	if m.Size > maxStateChange || !slices.ContainsFunc(stateChanges, holds) && !slices.ContainsFunc(streamEnds, holds) {
		return nil
	}
	r.decoder.Refresh(r.source.config.Device)
	event, err := r.decoder.Plain.Decode(m.Data)
	if err != nil {
		return nil
	}
	root, own := &event.Root, snmodel.SubscribedNotifications
	if slices.Contains(stateChanges, root.Name) && (root.Module.Name == own.Name || root.Module.Namespace == own.Namespace) ||
		slices.Contains(streamEnds, root.Name) && slices.Contains(streamModules, cmp.Or(root.Module.Namespace, root.Module.Name)) {
		return root
	}
	return nil
}

// act returns an error if the subscription is to be made anew. A device drops the events of one that
// it has suspended, so that is made anew too: a replay then fills the gap, or a full update follows it.
func (r *receiver) act(change *snmodel.Node, at time.Time) error {
	value := func(leaf *snmodel.Node) string {
		if leaf == nil {
			return ""
		}
		return strings.TrimSpace(leaf.Value)
	}
	id := value(cmp.Or(change.Child("id"), change.Child("identifier")))
	if id != "" && (r.dialect == DialectRFC8040 || r.id.text != "" && id != r.id.text) {
		return nil // it is another subscription's
	}
	reason := cmp.Or(value(change.Child("reason")), "it gives no reason")
	switch change.Name {
	case "replay-completed", "replayComplete":
		r.replayCompleted(at)
	case "subscription-suspended":
		return fmt.Errorf("the device has suspended the subscription: %.200s", reason)
	case "subscription-resumed":
		return errors.New("the device had suspended the subscription")
	case "subscription-terminated":
		r.id = leaf{}
		return fmt.Errorf("the device has terminated the subscription: %.200s", reason)
	case "subscription-completed", "notificationComplete":
		r.id = leaf{}
		return errors.New("the device has ended the subscription with " + change.Name)
	}
	return nil
}
