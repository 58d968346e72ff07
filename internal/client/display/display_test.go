package display

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/snmodel"
)

func eventOf(text string) Event {
	path := &gnmipb.Path{Elem: []*gnmipb.PathElem{{Name: text, Key: map[string]string{text: text}}}}
	return Event{Time: time.Unix(0, 0), Device: text, Notification: &gnmipb.Notification{Prefix: path, Update: []*gnmipb.Update{
		{Path: path, Val: &gnmipb.TypedValue{Value: &gnmipb.TypedValue_StringVal{StringVal: text}}},
		{Path: path, Val: &gnmipb.TypedValue{Value: &gnmipb.TypedValue_JsonVal{JsonVal: []byte(text)}}},
	}}}
}

func TestOnlyTheGatewaysDeviceKeyIsHidden(t *testing.T) {
	m := snmodel.Module{Name: "m"}
	list := snmodel.Node{
		Def:      &snmodel.Def{Module: m, Name: "disk", Kind: snmodel.List, Keys: []string{"device"}},
		Children: []snmodel.Node{m.Leaf("device", snmodel.String, "sda"), m.Notification("full")},
	}
	for _, strict := range []bool{false, true} {
		for want, root := range map[string]snmodel.Node{"/m:disk[device=sda]/full": list, "/m:e": m.Notification("e")} {
			var n gnmipb.Notification
			record := &snmodel.Record{Event: snmodel.Event{Root: root}, Device: "r1", Sequence: 1}
			if err := proto.Unmarshal(gnmi.AppendNotification(nil, record, strict), &n); err != nil {
				t.Fatal(err)
			}
			if got := string(Style{}.AppendEvent(nil, Event{Device: "r1", Notification: &n})); !strings.HasSuffix(got, "  r1  "+want) {
				t.Errorf("strict %t: got %s, want %s", strict, got, want)
			}
		}
	}
}

func TestLeavesWrapWhole(t *testing.T) {
	const head = "1970-01-01T00:00:00.000Z  a  /a[a=a]"
	for width, want := range map[int]string{
		55: head + "  a[a=a]=a a[a=a]=a",
		54: head + "\n    a[a=a]=a a[a=a]=a",
		21: head + "\n    a[a=a]=a a[a=a]=a",
		20: head + "\n    a[a=a]=a\n    a[a=a]=a",
	} {
		if got := string(Style{Width: width}.AppendEvent(nil, eventOf("a"))); got != want {
			t.Errorf("at width %d:\n%s\nwant\n%s", width, got, want)
		}
	}
}

func TestDecimalsShowNoDigitThatWasNotSent(t *testing.T) {
	for sent, want := range map[float64]string{
		0: "0.0", 41: "41.0", -22.15: "-22.15", 0.000000000000000001: "0.000000000000000001", 99999999999999.9: "99999999999999.9",
		92233720368547758.7: "~9.22337203685478e+16", 10000000000000000.1: "~1e+16", -1.234567890123456789: "~-1.23456789012346",
	} {
		if got := value(&gnmipb.TypedValue{Value: &gnmipb.TypedValue_DoubleVal{DoubleVal: sent}}); got != want {
			t.Errorf("%v is shown as %s, want %s", sent, got, want)
		}
	}
}

func TestColor(t *testing.T) {
	got := string(Style{Color: true}.AppendEvent(nil, eventOf("a")))
	want := "\x1b[2m1970-01-01T00:00:00.000Z\x1b[0m  \x1b[36ma\x1b[0m  \x1b[1m/a[a=a]\x1b[0m  \x1b[2ma[a=a]=\x1b[0ma \x1b[2ma[a=a]=\x1b[0ma"
	if got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func FuzzNothingActsOnATerminal(f *testing.F) {
	for _, seed := range []string{"plain", "\x1b]0;title\a", "a\r\nb", "\u009b2J", "\x9b", "\u202eabc\u2028", `"\`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, shown := range []string{Safe(text), SafeJSON(text), SafeXML(text), string(Style{}.AppendEvent(nil, eventOf(text)))} {
			if !utf8.ValidString(shown) || strings.ContainsFunc(shown, unicode.IsControl) || strings.ContainsAny(shown, "\u202e\u2066\u2028") {
				t.Errorf("%q is shown as %q", text, shown)
			}
		}
		encoded, _ := json.Marshal(text)
		var back string
		if err := json.Unmarshal([]byte(SafeJSON(string(encoded))), &back); err != nil || back != string([]rune(text)) {
			t.Errorf("%q comes back from JSON as %q: %v", text, back, err)
		}
	})
}
