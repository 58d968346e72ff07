package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	device    = "r1"
	namespace = "urn:yangbridge:yang:bench"
	// kinds is how many notifications the module has, alike but for their names.
	kinds = 100
	// batchSize is the events in a request of Publish.
	batchSize = 500
)

var firstEventTime = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

func module() string {
	var text strings.Builder
	text.WriteString(`module bench {
  namespace "` + namespace + `"; prefix b;
  grouping leaves {
    leaf name { type string; }
    leaf index { type uint32; }
    leaf status { type enumeration { enum up; enum down; } }
    leaf enabled { type boolean; }
    leaf speed { type uint64; }
    leaf errors { type uint32; }
    leaf power { type decimal64 { fraction-digits 2; } }
    leaf reason { type string; }
  }
`)
	for kind := range kinds {
		fmt.Fprintf(&text, "  notification link-%d { uses leaves; }\n", kind)
	}
	return text.String() + "}\n"
}

// event is one of the eight-leaf events that every server sends. The first has the number 1.
type event struct{ number, kind, port int }

// plain returns the event of a stream that has one kind of notification.
func plain(number int) event { return event{number: number, port: number % 48} }

func (e event) time() time.Time {
	return firstEventTime.Add(time.Duration(e.number) * time.Millisecond)
}
func (e event) name() string     { return "link-" + strconv.Itoa(e.kind) }
func (e event) portName() string { return "eth0/" + strconv.Itoa(e.port) }

func (e event) xml() []byte {
	b := append(make([]byte, 0, 400), `<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>`...)
	b = snmodel.AppendTime(b, e.time())
	return fmt.Appendf(b, `</eventTime><%s xmlns="`+namespace+`"><name>%s</name><index>%d</index><status>down</status>`+
		`<enabled>true</enabled><speed>10000000000</speed><errors>%d</errors><power>-3.25</power>`+
		`<reason>loss of signal</reason></%[1]s></notification>`, e.name(), e.portName(), e.port, e.number)
}

// gnmi returns the event as the gateway sends it to a subscriber of its device.
func (e event) gnmi() *gnmipb.Notification {
	update := func(path string, value *gnmipb.TypedValue) *gnmipb.Update {
		u := &gnmipb.Update{Path: &gnmipb.Path{}, Val: value}
		for name := range strings.SplitSeq(path, "/") {
			u.Path.Elem = append(u.Path.Elem, &gnmipb.PathElem{Name: name})
		}
		return u
	}
	text := func(s string) *gnmipb.TypedValue {
		return &gnmipb.TypedValue{Value: &gnmipb.TypedValue_StringVal{StringVal: s}}
	}
	number := func(n int64) *gnmipb.TypedValue {
		return &gnmipb.TypedValue{Value: &gnmipb.TypedValue_UintVal{UintVal: uint64(n)}}
	}
	return &gnmipb.Notification{
		Timestamp: e.time().UnixNano(), Atomic: true,
		Prefix: &gnmipb.Path{Target: device, Elem: []*gnmipb.PathElem{{Name: "bench:" + e.name()}}},
		Update: []*gnmipb.Update{
			update("name", text(e.portName())),
			update("index", number(int64(e.port))),
			update("status", text("down")),
			update("enabled", &gnmipb.TypedValue{Value: &gnmipb.TypedValue_BoolVal{BoolVal: true}}),
			update("speed", number(10_000_000_000)),
			update("errors", number(int64(e.number))),
			update("power", &gnmipb.TypedValue{Value: &gnmipb.TypedValue_DoubleVal{DoubleVal: -3.25}}),
			update("reason", text("loss of signal")),
			update("_meta/sequence", number(int64(e.number))),
			update("_meta/device", text(device)),
		},
	}
}

// requests returns the encoded requests of Publish that hold the events from one number to another.
func requests(from, to, perRequest int, eventOf func(number int) event) (encoded [][]byte) {
	for number := from; number <= to; {
		req := &pb.PublishRequest{Device: device}
		for ; number <= to && len(req.Events) < perRequest; number++ {
			req.Events = append(req.Events, eventOf(number).xml())
		}
		encoded = append(encoded, marshal(req))
	}
	return encoded
}

func marshal(m proto.Message) []byte {
	data, err := proto.Marshal(m)
	if err != nil {
		panic(err) // the messages are the benchmark's own
	}
	return data
}
