package gnmi_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

const mib = 1 << 20

var big = snmodel.Module{Name: "big", Namespace: "urn:big"}

// relay publishes an event, and returns the parts that a client with gRPC's default limit gets.
func (b *bench) relay(encoding gnmipb.Encoding, root snmodel.Node) (parts []*gnmipb.Notification) {
	list := ask("r1", "/")
	list.Encoding = encoding
	s := b.subscribe(list)
	defer s.cancel()
	s.expect("sync")
	must(b.engine.Publish(b.Context(), gateway.Batch{Device: "r1", Events: []snmodel.Event{{Root: root}}}))
	for _, r := range s.take() {
		if size := proto.Size(r); size >= 4*mib {
			b.Errorf("a response has %d bytes", size)
		}
		parts = append(parts, r.GetUpdate())
	}
	if err := s.end(); err != nil || len(parts) == 0 {
		b.Fatalf("got %d parts, and the end %v", len(parts), err)
	}
	return parts
}

// content checks what the parts of a split event have in common, and returns their other updates.
func (b *bench) content(parts []*gnmipb.Notification) (updates []*gnmipb.Update) {
	for i, n := range parts {
		own := len(n.Update) - 4
		want := fmt.Sprintf("/%s _meta/part=%du _meta/parts=%du", r1, i+1, len(parts))
		if got := show(&gnmipb.Notification{Update: n.Update[own:]}); got != want {
			b.Errorf("got %.200s, want %s", got, want)
		}
		if n.Atomic || n.Timestamp != parts[0].Timestamp || !proto.Equal(n.Prefix, parts[0].Prefix) {
			b.Errorf("part %d is atomic, or differs from the first in its timestamp or prefix", i+1)
		}
		updates = append(updates, n.Update[:own]...)
	}
	return updates
}

// joinText puts together the pieces of a text that have the given name and key.
func (b *bench) joinText(updates []*gnmipb.Update, name, key string) string {
	var text strings.Builder
	for _, u := range updates {
		if u.Path.Elem[0].Name != name {
			continue
		}
		if got := u.Path.Elem[0].Key[key]; got != strconv.Itoa(text.Len()) {
			b.Fatalf("the piece at byte %d has the path %v", text.Len(), u.Path)
		}
		piece := u.Val.GetStringVal()
		if data := u.Val.GetJsonVal(); data != nil {
			if err := json.Unmarshal(data, &piece); err != nil {
				b.Fatal(err)
			}
		}
		text.WriteString(piece)
	}
	return text.String()
}

func entries(count int, text string) (list []snmodel.Node) {
	def := &snmodel.Def{Module: big, Name: "entry", Kind: snmodel.List}
	for i := range count {
		list = append(list, snmodel.Node{Def: def, Children: []snmodel.Node{big.Leaf("id", snmodel.Uint32, strconv.Itoa(i)), big.Leaf("text", snmodel.String, text)}})
	}
	return list
}

func TestEventIsAtomicUpToTheLastByte(t *testing.T) {
	event := func(size int) snmodel.Node {
		return big.Notification("e", big.Leaf("text", snmodel.String, strings.Repeat("x", size)))
	}
	run(t, setup{}, func(b *bench) {
		probe := b.relay(gnmipb.Encoding_PROTO, event(3*mib))[0]
		room := 4*mib - 1 - proto.Size(&gnmipb.SubscribeResponse{Response: &gnmipb.SubscribeResponse_Update{Update: probe}})
		if parts := b.relay(gnmipb.Encoding_PROTO, event(3*mib+room)); len(parts) != 1 || !parts[0].Atomic {
			b.Errorf("an event that fits came in %d parts", len(parts))
		}
		if parts := b.relay(gnmipb.Encoding_PROTO, event(3*mib+room+1)); len(parts) != 2 {
			b.Errorf("an event that does not fit came in %d parts", len(parts))
		}
	})
}

func TestLargeEventIsSplitBetweenLeaves(t *testing.T) {
	root := big.Notification("e")
	for i := range 9 {
		root.Children = append(root.Children, big.Leaf(fmt.Sprint("leaf", i), snmodel.String, strings.Repeat(strconv.Itoa(i), mib)))
	}
	run(t, setup{plain: true}, func(b *bench) {
		updates := b.content(b.relay(gnmipb.Encoding_PROTO, root))
		if !slices.EqualFunc(updates, root.Children, func(u *gnmipb.Update, n snmodel.Node) bool {
			return showPath(u.Path) == n.Name && u.Val.GetStringVal() == n.Value
		}) {
			b.Error("the updates are not the leaves")
		}
	})
}

func TestLargeStringIsCutBetweenCharacters(t *testing.T) {
	for encoding, text := range map[gnmipb.Encoding]string{
		gnmipb.Encoding_PROTO: strings.Repeat("€", 3*mib/2),
		gnmipb.Encoding_JSON:  strings.Repeat("\x01", mib), // six times as long in JSON
	} {
		run(t, setup{}, func(b *bench) {
			var updates []*gnmipb.Update
			for _, part := range b.relay(encoding, big.Notification("e", big.Leaf("text", snmodel.String, text))) {
				updates = append(updates, part.Update...)
			}
			if got := b.joinText(updates, "text", "_text"); got != text {
				b.Errorf("%v: got %d bytes that differ from the %d sent", encoding, len(got), len(text))
			}
		})
	}
}

func TestLargeListIsCutBetweenEntries(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		const count = 500
		next := 0
		for _, u := range b.content(b.relay(gnmipb.Encoding_PROTO, big.Notification("e", entries(count, strings.Repeat("x", 10_000))...))) {
			var piece []struct{ ID int }
			if err := json.Unmarshal(u.Val.GetJsonIetfVal(), &piece); err != nil || showPath(u.Path) != fmt.Sprintf("entry[_entries=%d]", next) {
				b.Fatalf("the piece at entry %d has the path %v: %v", next, u.Path, err)
			}
			for _, entry := range piece {
				if entry.ID != next {
					b.Fatalf("got entry %d, want %d", entry.ID, next)
				}
				next++
			}
		}
		if next != count {
			b.Errorf("got %d entries", next)
		}
	})
}

func TestLargeEntryOrAnydataComesAsJSONText(t *testing.T) {
	list := entries(1, strings.Repeat("x", 4*mib))
	anydata := snmodel.Node{Def: &snmodel.Def{Module: big, Name: "any", Kind: snmodel.Anydata}, Children: list}
	run(t, setup{}, func(b *bench) {
		updates := b.content(b.relay(gnmipb.Encoding_PROTO, big.Notification("e", list[0], anydata)))
		if b.joinText(updates, "entry", "_json") != string(encoders.AppendJSONArray(nil, list)) {
			b.Error("the list differs")
		}
		if b.joinText(updates, "any", "_json") != string(encoders.AppendJSONValue(nil, &anydata)) {
			b.Error("the anydata differs")
		}
	})
}

func TestEventWithOutsizePathsComesWholeAsJSONText(t *testing.T) {
	long := strings.Repeat("n", 200<<10)
	wide := big.Container(long[:100<<10]) // a gigabyte of paths
	for i := range 10_000 {
		wide.Children = append(wide.Children, big.Leaf(fmt.Sprint("l", i), snmodel.String, ""))
	}
	keyed := snmodel.Node{
		Def:      &snmodel.Def{Module: big, Name: "list", Kind: snmodel.List, Keys: []string{"k"}},
		Children: []snmodel.Node{big.Leaf("k", snmodel.String, long), big.Notification("e")},
	}
	for _, root := range []snmodel.Node{big.Notification("e", big.Leaf(long, snmodel.String, "")), big.Notification("e", wide), keyed} {
		run(t, setup{}, func(b *bench) {
			n := b.relay(gnmipb.Encoding_PROTO, root)[0]
			if showPath(n.Prefix) != "_oversized" || b.joinText(n.Update, "event", "_json") != string(encoders.AppendJSON(nil, &root)) {
				b.Errorf("got %.200s", show(n))
			}
		})
	}
}
