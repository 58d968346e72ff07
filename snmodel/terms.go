package snmodel

import "time"

// Encoding is the identity of an encoding, without its module.
type Encoding string

// The encodings of RFC 8639, and the gateway's own.
const (
	EncodeJSON Encoding = "encode-json"
	EncodeXML  Encoding = "encode-xml"
	EncodeGNMI Encoding = "encode-gnmi" // of the yangbridge module
	EncodeCBOR Encoding = "encode-cbor" // of the yangbridge module
)

// Module returns the module that defines the encoding's identity.
func (e Encoding) Module() Module {
	if e == EncodeJSON || e == EncodeXML {
		return SubscribedNotifications
	}
	return Yangbridge
}

// FilterSpec is a stream filter as a subscriber wrote it (RFC 8639 section 2.2). At most one of
// XPath and Subtree is set; the zero FilterSpec passes everything.
type FilterSpec struct {
	// XPath is an XPath 1.0 expression. Its prefixes are module names, unless Prefixes binds them.
	XPath    string
	Prefixes []Prefix
	// Subtree is an RFC 6241 subtree filter: XML elements, or an RFC 7951 JSON object.
	Subtree string
}

// IsZero reports whether there is no filter.
func (f FilterSpec) IsZero() bool { return f.XPath == "" && f.Subtree == "" }

// Transport is the identity, in the yangbridge module, of a way to the receivers of a configured
// subscription.
type Transport string

// The transports.
const (
	TransportGRPC    Transport = "grpc"    // the Receiver service
	TransportGNMI    Transport = "gnmi"    // gNMI dial-out
	TransportHTTPS   Transport = "https"   // HTTPS-notif
	TransportNETCONF Transport = "netconf" // call home (RFC 8071)
)

// Terms are what a subscriber asks for (RFC 8639 section 2.4.2). Zero values mean "not set".
type Terms struct {
	// Stream defaults to [DefaultStream].
	Stream string
	// Device selects the records of one device.
	Device string
	// Filter and FilterName exclude each other. FilterName refers to a named filter.
	Filter     FilterSpec
	FilterName string
	// ReplayStartTime asks for the logged records with that event time or a later one.
	ReplayStartTime time.Time
	// AfterSequence asks for the logged records after that one; 0 asks for all. It excludes
	// ReplayStartTime.
	AfterSequence *uint64
	StopTime      time.Time
	// Encoding defaults to [EncodeJSON].
	Encoding Encoding
	DSCP     uint8
	// Weighting is the subscription's share of its session's bytes. 0 counts as 1.
	Weighting uint8
	// Dependency is the id of a subscription of the same session whose records go first.
	Dependency uint32
	// Push makes it a datastore subscription. Stream and the replay terms are then empty, Filter or
	// FilterName is a selection filter, and Device chooses that device's state instead of the gateway's.
	Push *Push
	// Transport and Purpose are set only for a configured subscription.
	Transport Transport
	Purpose   string
}

// Replays reports whether the terms ask for logged records.
func (t *Terms) Replays() bool { return !t.ReplayStartTime.IsZero() || t.AfterSequence != nil }
