// Package convert shows, with no gateway, how the events in files will look to subscribers.
package convert

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/internal/client/display"
	"github.com/yangbridge/yangbridge/internal/client/input"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Format is what events are converted to. Each is one line an event, but for CBOR, which is a sequence (RFC 8742).
type Format string

// The formats.
const (
	JSON Format = "json"
	XML  Format = "xml"
	CBOR Format = "cbor"
	GNMI Format = "gnmi"
)

// Options say what to convert.
type Options struct {
	Files    input.Files
	YANGPath []string
	To       Format
}

// Run writes the events of the files to stdout, and what is wrong with them to stderr. A bad
// message is passed over, and makes Run fail once the rest is written.
func Run(ctx context.Context, o Options, stdout, stderr io.Writer) error {
	if err := o.Files.Check(); err != nil {
		return err
	}
	if o.To == CBOR && display.IsTerminal(stdout) {
		return errors.New("CBOR is binary, and is not written to a terminal; send it to a file or a pipe")
	}
	report := input.NewReport(stderr)
	set, err := input.LoadSchema(o.YANGPath, report)
	if err != nil {
		return err
	}
	c := converter{
		to: o.To, report: report, out: bufio.NewWriterSize(stdout, 64<<10),
		decoder: encoders.Decoder{Schema: set, Limits: o.Files.Limits},
	}
	err = o.Files.Read(ctx, report, &c)
	if flushErr := c.out.Flush(); err == nil {
		err = flushErr
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return errors.New("interrupted before the end of the input")
	case err != nil && !display.Closed(err):
		return err
	case report.Faults() > 0:
		return fmt.Errorf("%s left out, %s converted", display.Count(report.Faults(), "bad message"), display.Count(c.converted, "event"))
	}
	return nil
}

type converter struct {
	to        Format
	decoder   encoders.Decoder
	report    *input.Report
	out       *bufio.Writer
	scratch   []byte
	converted uint64
}

func (c *converter) Idle() error { return c.out.Flush() }

func (c *converter) Message(m input.Message) error {
	event, err := c.decoder.Decode(m.Data)
	if e, bad := errors.AsType[*encoders.SyntaxError](m.Locate(err)); bad {
		err := c.out.Flush() // so that a terminal shows events and errors in their order
		c.report.Fault(m.File, e, "")
		return err
	}
	if why := c.decoder.Mismatch(); why != nil {
		why, _ = errors.AsType[*encoders.Mismatch](m.Locate(why))
		c.report.Warn(input.Place(m.File, why.Line, why.Offset), fmt.Sprintf("the event is untyped: %s: %s", why.Path, why.Cause))
	}
	line, err := c.appendLine(c.out.AvailableBuffer(), &snmodel.Record{Event: event, Device: c.decoder.Envelope().Device})
	if err != nil {
		c.report.Fault(m.File, &encoders.SyntaxError{Line: m.Line, Offset: m.Offset, Message: "the event has no gNMI form: " + err.Error()}, "")
		return nil
	}
	c.converted++
	if c.to != CBOR {
		line = append(line, '\n')
	}
	_, err = c.out.Write(line)
	return err
}

func (c *converter) appendLine(dst []byte, r *snmodel.Record) ([]byte, error) {
	switch c.to {
	case XML:
		c.scratch = encoders.AppendXMLNotification(c.scratch[:0], &r.Event)
		return append(dst, display.SafeXML(string(c.scratch))...), nil
	case CBOR:
		return encoders.AppendCBORNotification(dst, &r.Event, r.Device), nil
	case GNMI:
		c.scratch = gnmi.AppendUpdate(c.scratch[:0], r, c.decoder.Schema, false)
		text, err := notificationJSON(c.scratch)
		return append(dst, text...), err
	default:
		c.scratch = encoders.AppendJSON(c.scratch[:0], &r.Root)
		return encoders.AppendLine(dst, encoders.Line{Device: r.Device, Time: r.Time, Notification: c.scratch, Untyped: r.Untyped}), nil
	}
}

// notificationJSON returns a serialized gnmi.Notification as JSON that is the same on every run.
func notificationJSON(wire []byte) (string, error) {
	var n gnmipb.Notification
	if err := proto.Unmarshal(wire, &n); err != nil {
		return "", err
	}
	spaced, err := protojson.Marshal(&n)
	if err != nil {
		return "", err
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, spaced); err != nil {
		return "", err
	}
	return display.SafeJSON(compact.String()), nil
}
