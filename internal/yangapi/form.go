package yangapi

import (
	"fmt"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Form returns the form of a subscription's records: a notification element of RFC 5277 for XML,
// and else an ietf-restconf:notification object. If the terms span devices, the top node of each
// names its device in the annotation yangbridge:device.
func Form(terms *snmodel.Terms) gateway.Form {
	return recordForm{xml: terms.Encoding == snmodel.EncodeXML, device: terms.Device == "" && terms.Push == nil}
}

type recordForm struct{ xml, device bool }

func (f recordForm) Key() string { return fmt.Sprintf("yang/xml=%t/device=%t", f.xml, f.device) }

func (f recordForm) Append(dst []byte, r *snmodel.Record) []byte {
	switch {
	case !f.device || r.Device == "":
		return f.appendEvent(dst, &r.Event)
	case f.xml:
		return encoders.AppendXMLRecord(dst, r)
	}
	return encoders.AppendJSONRecord(dst, r)
}

func (f recordForm) appendEvent(dst []byte, e *snmodel.Event) []byte {
	if f.xml {
		return encoders.AppendXMLNotification(dst, e)
	}
	return encoders.AppendJSONNotification(dst, e)
}

// AppendChange appends a state change as [Form] does a record. A uri goes into subscription-modified.
func AppendChange(dst []byte, c *snmodel.StateChange, encoding snmodel.Encoding, uri string) []byte {
	event := c.Event()
	if c.Kind == snmodel.SubscriptionModified {
		event.Root.Children = withURI(event.Root.Children, uri)
	}
	return recordForm{xml: encoding == snmodel.EncodeXML}.appendEvent(dst, &event)
}
