package client

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/internal/client/display"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Format is how a command prints. The empty Format is Text on a terminal, and JSON elsewhere.
type Format string

// The formats.
const (
	Text Format = "text"
	JSON Format = "json"
	XML  Format = "xml"
)

func (f Format) on(w io.Writer) Format {
	switch {
	case f != "":
		return f
	case display.IsTerminal(w):
		return Text
	}
	return JSON
}

// stateChangeMark ends the XML of a subscription's own state change. Nothing else tells it from a
// record that holds one of a device's.
const stateChangeMark = "<!--state change-->"

// printer writes records and state changes. The caller flushes out.
type printer struct {
	out     *bufio.Writer
	format  Format
	style   display.Style
	scratch []byte
}

func newPrinter(w io.Writer, f Format) *printer {
	return &printer{out: bufio.NewWriterSize(w, 64<<10), format: f.on(w), style: display.StyleFor(w)}
}

// encoding returns the encoding that records must have. Only gNMI tells an event's path, with its
// keys, from its leaves without a schema.
func (p *printer) encoding() snmodel.Encoding {
	switch p.format {
	case Text:
		return snmodel.EncodeGNMI
	case XML:
		return snmodel.EncodeXML
	default:
		return snmodel.EncodeJSON
	}
}

func (p *printer) record(r *pb.Record) error {
	line := encoders.Line{Sequence: r.GetSequence(), Device: r.GetDevice(), Time: r.GetEventTime().AsTime(), Untyped: r.GetUntyped()}
	p.scratch = append(append(append(p.scratch[:0], r.GetJson()...), r.GetXml()...), r.GetGnmi()...) // one is set
	return p.write(line, p.scratch)
}

func (p *printer) change(c *snmodel.StateChange) error {
	event := c.Event()
	switch p.format {
	case Text:
		p.scratch = gnmi.AppendNotification(p.scratch[:0], &snmodel.Record{Event: event}, false)
	case XML:
		p.scratch = encoders.AppendXMLNotification(p.scratch[:0], &event)
		p.scratch = slices.Insert(p.scratch, bytes.LastIndex(p.scratch, []byte("</")), []byte(stateChangeMark)...)
	default:
		p.scratch = encoders.AppendJSON(p.scratch[:0], &event.Root)
	}
	return p.write(encoders.Line{Time: event.Time}, p.scratch)
}

// write writes a message whose payload has the printer's encoding.
func (p *printer) write(l encoders.Line, payload []byte) error {
	line := p.out.AvailableBuffer()
	switch p.format {
	case Text:
		var n gnmipb.Notification
		if err := proto.Unmarshal(payload, &n); err != nil {
			return fmt.Errorf("record %d cannot be shown as text; try --format json: %w", l.Sequence, err)
		}
		line = p.style.AppendEvent(line, display.Event{Time: l.Time, Device: l.Device, Notification: &n, Untyped: l.Untyped})
	case XML:
		line = append(line, display.SafeXML(string(payload))...)
	default:
		l.Notification = payload
		line = encoders.AppendLine(line, l)
	}
	_, err := p.out.Write(append(line, '\n'))
	return err
}
