//go:build !race

// Under the race detector a sync.Pool drops some of what it is given.

package encode

import (
	"testing"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/snmodel"
)

func TestOrdinaryEventAllocatesNothing(t *testing.T) {
	untyped, nested := eightLeaves(), eightLeaves()
	untyped.Untyped = true
	nested.Root = m.Container("links", snmodel.Node{
		Def:      &snmodel.Def{Module: m, Name: "link", Kind: snmodel.List, Keys: []string{"id"}},
		Children: []snmodel.Node{m.Leaf("id", snmodel.Uint8, "1"), nested.Root},
	})
	dst := make([]byte, 0, 4096)
	var matcher paths.Matcher
	for _, r := range []*snmodel.Record{eightLeaves(), untyped, nested} {
		for _, path := range []string{"/", "/.../link-alarm", "/.../severity"} {
			for _, encoding := range []gnmipb.Encoding{gnmipb.Encoding_PROTO, gnmipb.Encoding_JSON} {
				f := &Events{Style: Style{Encoding: encoding, Target: paths.Target{Text: "*", Wildcard: true}}, Paths: paths.NewSet(parse(t, path))}
				allocations := testing.AllocsPerRun(200, func() {
					if matcher.Event(f.Paths, r, true) < 0 || len(f.Append(dst, r)) == 0 {
						t.Fatal("nothing was written")
					}
				})
				if allocations != 0 {
					t.Errorf("%s at %s under %v: %v allocations", r.Root.Name, path, encoding, allocations)
				}
			}
		}
	}
}
