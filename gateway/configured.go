package gateway

import (
	"net/netip"
	"time"

	"github.com/yangbridge/yangbridge/snmodel"
)

// MaxConfiguredID is the highest id of a configured subscription, and 1 the lowest.
const MaxConfiguredID = firstDynamicID - 1

// Configured is a configured subscription (RFC 8639 section 2.5).
type Configured struct {
	ID uint32
	// Terms need a Transport, and can have neither ReplayStartTime nor AfterSequence. An empty
	// Encoding means the transport's default.
	snmodel.Terms
	// ConfiguredReplay gives each receiver the records since the gateway's start (section 2.5.6).
	ConfiguredReplay bool
	// NoResume makes a receiver go on from the gateway's start after a restart, and not from the
	// last record that it has acknowledged.
	NoResume  bool
	Origin    Origin
	Receivers []Receiver
}

// Origin says where a configured subscription's messages leave the gateway. Interface excludes the
// other two.
type Origin struct {
	Address        netip.Addr
	Interface, VRF string
}

// Receiver is a receiver of a configured subscription.
type Receiver struct {
	Name string
	// User is whose access rights apply. If it is empty, they are those of whoever logs in where the
	// transport has the receiver log in, and are unlimited elsewhere.
	User string
	// ConnectTimeout, if set, is how long the gateway tries to connect before it leaves the receiver
	// disconnected until a reset.
	ConnectTimeout time.Duration
	Endpoint
}

// Endpoint says how to reach a receiver, and how the two sides know each other.
type Endpoint struct {
	// Address is a host and a port.
	Address string
	// Path is the prefix of the resources of an HTTPS-notif receiver.
	Path string
	// TLS is implied by any of the four fields after it. Without it, only a loopback address can be
	// reached, unless Insecure is set.
	TLS bool
	// CACertificates, Certificate and Key are PEM text. Without CACertificates, the system's vouch
	// for the receiver. Certificate and Key are the gateway's own.
	CACertificates, ServerName, Certificate, Key string
	Insecure                                     bool
	// Username and Password are what the gateway logs in with at the receiver.
	Username, Password string
}

// UsesTLS reports whether the connection is made with TLS.
func (e *Endpoint) UsesTLS() bool {
	return e.TLS || e.CACertificates != "" || e.ServerName != "" || e.Certificate != "" || e.Key != ""
}

// SubscriptionState is the state of a configured subscription (RFC 8639 figure 8).
type SubscriptionState string

// The states of a configured subscription.
const (
	Valid     SubscriptionState = "valid"
	Invalid   SubscriptionState = "invalid"
	Concluded SubscriptionState = "concluded"
)

// ReceiverState is the state of a receiver (RFC 8639 figure 9).
type ReceiverState string

// The states of a receiver. That of a dynamic subscription is active or suspended.
const (
	Connecting   ReceiverState = "connecting"
	Active       ReceiverState = "active"
	Suspended    ReceiverState = "suspended"
	Disconnected ReceiverState = "disconnected"
)
