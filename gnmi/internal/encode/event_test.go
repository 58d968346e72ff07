package encode

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/snmodel"
)

func parse(t testing.TB, text string) paths.Path {
	t.Helper()
	given, err := ygot.StringToStructuredPath(text)
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := paths.Parse(nil, []*gnmipb.Path{given})
	if err != nil {
		t.Fatal(err)
	}
	return parsed[0]
}

var m = snmodel.Module{Name: "example-alarms"}

func eightLeaves() *snmodel.Record {
	return &snmodel.Record{Sequence: 123456, Device: "router-1", Timestamp: 1767607200000000000, Event: snmodel.Event{Root: m.Notification("link-alarm",
		m.Leaf("interface", snmodel.String, "GigabitEthernet0/0/1"),
		m.Leaf("severity", snmodel.Enumeration, "major"),
		m.Leaf("cause", snmodel.Identityref, "example-alarms:loss-of-signal"),
		m.Leaf("index", snmodel.Uint32, "517"),
		m.Leaf("errors", snmodel.Uint64, "90210"),
		m.Leaf("power", snmodel.Decimal64, "-27.5"),
		m.Leaf("cleared", snmodel.Boolean, "false"),
		m.Leaf("text", snmodel.String, "The link has lost its signal"),
	)}}
}

var protoEvents = &Events{Style: Style{Encoding: gnmipb.Encoding_PROTO}, Paths: paths.Everything}

// buildStructs is the usual way to the same response, for a flat event.
func buildStructs(r *snmodel.Record) *gnmipb.SubscribeResponse {
	n := &gnmipb.Notification{
		Timestamp: r.Timestamp, Atomic: true, Update: make([]*gnmipb.Update, 0, len(r.Root.Children)+2),
		Prefix: &gnmipb.Path{Elem: []*gnmipb.PathElem{{Name: r.Root.Module.Name + ":" + r.Root.Name, Key: map[string]string{"device": r.Device}}}},
	}
	add := func(v *gnmipb.TypedValue, elems ...*gnmipb.PathElem) {
		n.Update = append(n.Update, &gnmipb.Update{Path: &gnmipb.Path{Elem: elems}, Val: v})
	}
	for _, leaf := range r.Root.Children {
		v := new(gnmipb.TypedValue)
		switch leaf.Type {
		case snmodel.Uint32, snmodel.Uint64:
			u, _ := strconv.ParseUint(leaf.Value, 10, 64)
			v.Value = &gnmipb.TypedValue_UintVal{UintVal: u}
		case snmodel.Decimal64:
			f, _ := strconv.ParseFloat(leaf.Value, 64)
			v.Value = &gnmipb.TypedValue_DoubleVal{DoubleVal: f}
		case snmodel.Boolean:
			v.Value = &gnmipb.TypedValue_BoolVal{BoolVal: leaf.Value == "true"}
		default:
			v.Value = &gnmipb.TypedValue_StringVal{StringVal: leaf.Value}
		}
		add(v, &gnmipb.PathElem{Name: leaf.Name})
	}
	meta := &gnmipb.PathElem{Name: "_meta"}
	add(&gnmipb.TypedValue{Value: &gnmipb.TypedValue_UintVal{UintVal: r.Sequence}}, meta, &gnmipb.PathElem{Name: "sequence"})
	add(&gnmipb.TypedValue{Value: &gnmipb.TypedValue_StringVal{StringVal: r.Device}}, meta, &gnmipb.PathElem{Name: "device"})
	return &gnmipb.SubscribeResponse{Response: &gnmipb.SubscribeResponse_Update{Update: n}}
}

func TestBytesAreThoseOfTheProtobufLibrary(t *testing.T) {
	r := eightLeaves()
	// The lengths of the nested fields cross from one byte to two, and from two to three.
	for _, from := range []int{0, 16_000} {
		for size := from; size < from+400; size++ {
			r.Root.Children[7].Value = string(make([]byte, size))
			want, err := proto.Marshal(buildStructs(r))
			if got := protoEvents.Append(nil, r); err != nil || string(got) != string(want) {
				t.Fatalf("with a text of %d bytes: got %x, want %x, %v", size, got, want, err)
			}
		}
	}
}

func TestTheEventsBeforeMakeNoDifference(t *testing.T) {
	rnd := rand.New(rand.NewPCG(1, 2))
	kinds := []*snmodel.Record{eightLeaves(), eightLeaves()}
	kinds[1].Root.Def = &snmodel.Def{Module: m, Name: "other", Kind: snmodel.Notification}
	var forms []*Events
	for _, path := range []string{"/", "/link-alarm", "/*[device=a]", "/link-alarm/index", "/.../power"} {
		for _, style := range []Style{{Encoding: gnmipb.Encoding_PROTO}, {Strict: true}, {Target: paths.Target{Text: "*", Wildcard: true}}} {
			forms = append(forms, &Events{Style: style, Paths: paths.NewSet(parse(t, path))})
		}
	}
	for range 300 {
		form := forms[rnd.IntN(len(forms))]
		var records []*snmodel.Record
		var got [][]byte
		for range 20 {
			r := new(*kinds[rnd.IntN(20)/19])
			r.Device, r.Untyped = []string{"a", "b"}[rnd.IntN(10)/9], rnd.IntN(20) == 0
			children := slices.Clone(r.Root.Children)
			switch i := rnd.IntN(len(children)); rnd.IntN(5) {
			case 0:
				children[i].Value = "1"
			case 1:
				children[i].Type = snmodel.String
			case 2:
				children = slices.Delete(children, i, i+1)
			case 3:
				children = slices.Insert(children, i, children[i])
			}
			r.Root.Children = children
			records, got = append(records, r), append(got, form.Append(nil, r))
		}
		for i, r := range records {
			if want := new(*form).Append(nil, r); !bytes.Equal(got[i], want) {
				t.Fatalf("%+v gave\n%q, want\n%q", r, got[i], want)
			}
		}
	}
}

func TestEqualRequestsShareAKey(t *testing.T) {
	key := func(path string) string { return (&Events{Paths: paths.NewSet(parse(t, path))}).Key() }
	if a, b, other := key("/a[x=1][y=2]"), key("/a[y=2][x=1]"), key("/a[x=1][y=3]"); a != b || a == other {
		t.Errorf("the keys are %s, %s and %s", a, b, other)
	}
}

// BenchmarkEvent reports as "x-structs" how many times faster Append is than building and
// marshalling protobuf structs.
func BenchmarkEvent(b *testing.B) {
	r, dst := eightLeaves(), make([]byte, 0, 4096)
	var structs time.Duration
	b.Run("structs", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if _, err := (proto.MarshalOptions{}).MarshalAppend(dst, buildStructs(r)); err != nil {
				b.Fatal(err)
			}
		}
		structs = b.Elapsed() / time.Duration(b.N)
	})
	b.Run("wire", func(b *testing.B) {
		b.ReportAllocs()
		records := []*snmodel.Record{r, new(*r)} // of one kind, with half of their values alike
		records[1].Root.Children = slices.Clone(r.Root.Children)
		for i, value := range map[int]string{0: "GigabitEthernet0/0/2", 3: "518", 4: "7", 5: "-3.25"} {
			records[1].Root.Children[i].Value = value
		}
		for i := 0; b.Loop(); i++ {
			protoEvents.Append(dst, records[i%2])
		}
		b.ReportMetric(float64(structs)*float64(b.N)/float64(b.Elapsed()), "x-structs")
	})
}
