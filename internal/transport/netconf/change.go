package netconf

import (
	"fmt"
	"strings"

	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
	"github.com/yangbridge/yangbridge/snmodel"
)

// change is a subscription state change notification (RFC 8639 section 2.7), or a draft's form of one.
// As an error, it is why the subscription is made anew.
type change struct {
	// what is the notification's name without "subscription-".
	what, id, reason string
}

func parseChange(n *snmodel.Node) (c change, ok bool) {
	if ns := n.Module.Namespace; ns != message.SubscribedNamespace && ns != message.DraftNamespace {
		return c, false
	}
	c = change{strings.TrimPrefix(n.Name, "subscription-"), subscriptionID(n), message.Local(leaf(n, "reason", "error-id"))}
	switch c.what {
	case "started", "modified", "suspended", "resumed", "terminated", "completed", "replay-completed":
		return c, true
	}
	return c, false
}

// announces reports whether c is one that some devices send to open a subscription.
func (c change) announces() bool { return c.what == "started" || c.what == "modified" }

func (c change) Error() string {
	text := "the device has " + c.what + " the subscription"
	if c.what == "started" {
		text += " again"
	}
	if c.reason != "" {
		text += fmt.Sprintf(": %.100q", c.reason)
	}
	return text
}

func subscriptionID(n *snmodel.Node) string { return leaf(n, "id", "subscription-id", "identifier") }

// leaf returns the value of the first child that has one of the names.
func leaf(n *snmodel.Node, names ...string) string {
	for _, name := range names {
		if child := n.Child(name); child != nil {
			return strings.TrimSpace(child.Value)
		}
	}
	return ""
}
