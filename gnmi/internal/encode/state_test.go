package encode

import (
	"errors"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/snmodel"
)

var (
	keyedDef   = &snmodel.Def{Module: m, Name: "list", Kind: snmodel.List, Keys: []string{"k"}}
	keylessDef = &snmodel.Def{Module: m, Name: "rows", Kind: snmodel.List}
	valuesDef  = &snmodel.Def{Module: m, Name: "values", Kind: snmodel.LeafList}
)

func randomChildren(r *rand.Rand, depth int) (nodes []snmodel.Node) {
	value := func() string { return strconv.Itoa(r.IntN(2)) }
	for _, name := range []string{"a", "b"} {
		if r.IntN(4) > 0 {
			nodes = append(nodes, m.Leaf(name, snmodel.Uint8, value()))
		}
	}
	for range r.IntN(3) {
		nodes = append(nodes, snmodel.Node{Def: valuesDef, Type: snmodel.String, Value: value()})
	}
	if depth == 0 {
		return nodes
	}
	for _, k := range r.Perm(3)[:r.IntN(4)] {
		key := []snmodel.Node{m.Leaf("k", snmodel.Uint8, strconv.Itoa(k))}
		nodes = append(nodes, snmodel.Node{Def: keyedDef, Children: append(key, randomChildren(r, depth-1)...)})
	}
	for range r.IntN(2) {
		nodes = append(nodes, snmodel.Node{Def: keylessDef, Children: randomChildren(r, 0)})
	}
	if r.IntN(4) > 0 {
		nodes = append(nodes, m.Container("box", randomChildren(r, depth-1)...))
	}
	return nodes
}

// cache is a client's view: the value at each path.
type cache map[string]string

// apply returns a function that applies a response, and counts the updates that change nothing.
func (c cache) apply(redundant *int) func([]byte) error {
	return func(data []byte) error {
		var r gnmipb.SubscribeResponse
		err := proto.Unmarshal(data, &r)
		text := func(p *gnmipb.Path) string {
			s, bad := ygot.PathToString(p)
			err = errors.Join(err, bad)
			return s + "/"
		}
		for _, p := range r.GetUpdate().GetDelete() {
			gone := text(p)
			maps.DeleteFunc(c, func(path, _ string) bool { return strings.HasPrefix(path, gone) })
		}
		for _, u := range r.GetUpdate().GetUpdate() {
			path, value := text(u.Path), u.Val.String()
			if c[path] == value {
				*redundant++
			}
			c[path] = value
		}
		return err
	}
}

func TestChangesKeepAClientInStep(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, path := range []string{"/", "/box", "/.../a", "/box/list[k=1]", "/*/list/values", "/box/rows/b"} {
		state := NewState(Style{Encoding: gnmipb.Encoding_PROTO}, parse(t, path))
		client, redundant, seen := cache{}, 0, 0
		var before []snmodel.Node
		for round := range 60 {
			now := Snapshot{Trees: []snmodel.Node{m.Container("box", randomChildren(r, 2)...)}[:min(1, r.IntN(10))]}
			fresh := cache{}
			if err := errors.Join(state.Changes(before, now, Changed, client.apply(&redundant)), state.Changes(nil, now, All, fresh.apply(&redundant))); err != nil {
				t.Fatal(err)
			}
			if !maps.Equal(client, fresh) || redundant > 0 {
				t.Fatalf("%s, round %d: after %d redundant updates the client has\n%v, want\n%v", path, round, redundant, client, fresh)
			}
			before, seen = now.Trees, seen+len(fresh)
		}
		if seen == 0 {
			t.Errorf("%s took in nothing", path)
		}
	}
}

func TestLargeStateIsSentInBatchesUntilAnError(t *testing.T) {
	box := m.Container("box")
	for k := range 10_000 {
		box.Children = append(box.Children, snmodel.Node{Def: keyedDef, Children: []snmodel.Node{m.Leaf("k", snmodel.Uint32, strconv.Itoa(k))}})
	}
	gone, sent := errors.New("gone"), 0
	err := NewState(Style{}, parse(t, "/")).Changes(nil, Snapshot{Trees: []snmodel.Node{box}}, All, func(response []byte) error {
		if len(response) > 2*stateBatch {
			t.Errorf("a response has %d bytes", len(response))
		}
		if sent++; sent >= 3 {
			return gone
		}
		return nil
	})
	if !errors.Is(err, gone) || sent != 3 {
		t.Errorf("got %v after %d responses", err, sent)
	}
}
