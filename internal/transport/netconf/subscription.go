package netconf

import "github.com/yangbridge/yangbridge/internal/transport/netconf/terms"

// Dialect is a way of asking a device for notifications.
type Dialect string

// The dialects.
const (
	// DialectAuto goes by the device's hello and YANG library.
	DialectAuto Dialect = "auto"
	// DialectRFC8639 is establish-subscription as in RFC 8639, 8640 and 8641.
	DialectRFC8639 Dialect = "rfc8639"
	// DialectRFC5277 is create-subscription. It has no YANG-Push.
	DialectRFC5277 Dialect = "rfc5277"
	// DialectCiscoXE is the draft of YANG-Push that Cisco IOS XE has, and RFC 5277 for event streams.
	DialectCiscoXE Dialect = "cisco-xe"
)

// Subscription is one thing to ask of a device.
type Subscription = terms.Subscription
