package push

import (
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

var targets = map[string][]segment{
	"/":                           nil,
	"/m:a/b=eth0/c":               {{module: "m", name: "a"}, {name: "b", values: []string{"eth0"}}, {name: "c"}},
	"/b=Gi1%2F0%2F24,,a%2Cb,100%": {{name: "b", values: []string{"Gi1/0/24", "", "a,b", "100%"}}},
	"/b=2001:db8::1":              {{name: "b", values: []string{"2001:db8::1"}}},
	`/m:b[m:x='a]/"'][y = "'"]`:   {{module: "m", name: "b", names: []string{"x", "y"}, values: []string{`a]/"`, "'"}}},
	"b[name=Gi0/3/9[1]x]/c":       {{name: "b", names: []string{"name"}, values: []string{"Gi0/3/9[1]x"}}, {name: "c"}},
}

var badTargets = []string{"//a", "/m:", "/a[1]", "/a[k='x]", "/a[k=x", "/a[k='x']b", strings.Repeat("/a", maxSteps+1)}

func TestTargets(t *testing.T) {
	for text, want := range targets {
		if got, err := parseTarget(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
	for _, text := range badTargets {
		if got, err := parseTarget(text); err == nil {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

var boxSchema = sync.OnceValue(func() *schema.Set {
	set, _ := schema.Load([]schema.Source{{Name: "m.yang", Text: `module m { namespace "urn:m"; prefix p;
		identity kind; identity fast { base kind; }
		container a {
			list b { key "x y"; ordered-by user; leaf x { type uint8; } leaf y { type identityref { base kind; } } leaf v { type int8; } }
			leaf-list l { type uint8; ordered-by user; }
			container c { leaf v { type int8; } container c { leaf w { type int8; } } }
		} }`}})
	return set
})

// patched returns the JSON of a tree after edits, which are JSON objects.
func patched(t *testing.T, set *schema.Set, held, edits string) (string, error) {
	decoder, r := encoders.Decoder{Schema: set}, Reader{Schema: set}
	full, err := decoder.Decode([]byte(`{"ietf-yang-push:push-update":{"datastore-contents":{"m:a":` + held + `}}}`))
	if err != nil {
		return "", err
	}
	patch, err := decoder.Decode([]byte(`{"ietf-yang-push:push-change-update":{"datastore-changes":{"yang-patch":{"edit":[` + edits + `]}}}}`))
	if err != nil {
		return "", err
	}
	before, _ := r.Contents(&full.Root)
	list, err := r.Edits(&patch.Root, before)
	before = r.Reread(before)
	text := func(trees Trees) string {
		return string(encoders.AppendJSONValue(nil, new(snmodel.Module{Name: "m"}.Container("top", trees...))))
	}
	trees, was := before, text(before)
	for i := range list {
		trees, _ = Patch(trees, list[i:i+1])
		list[i].Shown()
	}
	together, _ := Patch(before, list)
	if len(text(together)) != len(text(trees)) { // entries may be in another order
		t.Errorf("%s give %s one by one, and %s together", edits, text(trees), text(together))
	}
	sent, _ := Patch(nil, list)
	Compare(before, trees, sent)
	Divide(Join(before, Refresh(trees, sent), Beside), sent)
	Overlap(before, trees)
	if text(before) != was || Growth(nil, before)+Growth(before, trees) != Growth(nil, trees) {
		t.Errorf("%s changed the tree before it, or does not add up", edits)
	}
	return strings.TrimSuffix(strings.TrimPrefix(text(trees), `{"a":`), "}"), err
}

var patches = []struct {
	untyped          bool
	held, edit, want string
}{
	{false, `{}`, `"create","target":"/m:a/b=01,fast","value":{"v":"+3"}`, `{"b":[{"x":1,"y":"m:fast","v":3}]}`},
	{false, `{"b":[{"y":"fast","x":1,"v":3}]}`, `"merge","target":"/p:a/p:b[p:y='m:fast'][p:x='1']/v","value":4`, `{"b":[{"x":1,"y":"m:fast","v":4}]}`},
	{false, `{"b":[{"x":1,"y":"fast"}]}`, `"delete","target":"/a/b=1,fast/x"`, `{"b":[{"x":1,"y":"m:fast"}]}`},
	{false, `{"b":[{"x":1,"y":"fast"}]}`, `"insert","target":"/a/b=2,fast","where":"before","point":"/a/b=1,fast"`, `{"b":[{"x":2,"y":"m:fast"},{"x":1,"y":"m:fast"}]}`},
	{false, `{"l":[1,2]}`, `"insert","target":"/a/l=3","where":"after","point":"/a/l=1","value":{"l":[3]}`, `{"l":[1,3,2]}`},
	{false, `{"l":[1,2,3]}`, `"move","target":"/a/l=3","where":"first"`, `{"l":[3,1,2]}`},
	{false, `{"l":[1,2,3]}`, `"move","target":"/a/l=1"`, `{"l":[2,3,1]}`},
	{false, `{"l":[1,2]}`, `"remove","target":"/a/l[.='1']"`, `{"l":[2]}`},
	{false, `{"l":[1]}`, `"merge","target":"/a","value":{"l":[2]}`, `{"l":[1,2]}`},
	{false, `{"l":[1]}`, `"replace","target":"/a/l","value":[2,3]`, `{"l":[2,3]}`},
	{false, `{"l":[1]}`, `"replace","target":"/","value":{"m:a":{"c":{"v":1}}}`, `{"c":{"v":1}}`},
	{false, `{}`, `"merge","target":"/a/c","value":{"c":{"v":1}}`, `{"c":{"v":1}}`},
	{false, `{}`, `"merge","target":"/a/c","value":{"c":{"w":1}}`, `{"c":{"c":{"w":1}}}`},
	{false, `{}`, `"delete","target":"/a/c/v"`, `{}`},
	{true, `{"b":[{"k":"1","v":1},{"k":"2"}]}`, `"merge","target":"/a/b=1","value":{"b":{"v":2}}`, `{"b":[{"k":"1","v":2},{"k":"2"}]}`},
	{true, `{"b":{"k":"1"}}`, `"merge","target":"/a/b=2/v","value":2`, `{"b":[{"k":"1"},{"k":"2","v":2}]}`},
	{true, `{"b":[{"v":1,"k":"1"},{"v":1,"k":"2"}]}`, `"delete","target":"/a/b[k=2]"`, `{"b":[{"k":"1","v":1}]}`},
	{true, `{"b":[{"k":"1"}]}`, `"merge","target":"/a/b[k=1]/k/x","value":1`, `{"b":[{"k":"1"}]}`},
	{false, `{}`, `"merge","target":"/a/b=1","value":{}`, `error: its keys are ["x" "y"]`},
	{false, `{}`, `"merge","target":"/a/b/v","value":1`, `error: the list b lacks its keys`},
	{false, `{}`, `"merge","target":"/a/c"`, `error: it has no value`},
	{false, `{}`, `"mend","target":"/a"`, `error: the operation "mend" is unknown`},
	{true, `{}`, `"delete","target":"/a/b=` + strings.Repeat("x", maxPath) + `"`, `error: more than 32 KiB`},
}

func schemaUnless(untyped bool) *schema.Set {
	if untyped {
		return nil
	}
	return boxSchema()
}

func TestEdits(t *testing.T) {
	for _, c := range patches {
		got, err := patched(t, schemaUnless(c.untyped), c.held, `{"operation":`+c.edit+`}`)
		if cause, fails := strings.CutPrefix(c.want, "error: "); fails != (err != nil) || fails && !strings.Contains(err.Error(), cause) || !fails && got != c.want {
			t.Errorf("%.200s: got %s, %v; want %s", c.edit, got, err, c.want)
		}
	}
}

func TestALongPatchOfALongList(t *testing.T) {
	const entries = 10_000
	var edits []string
	for i := range entries {
		edits = append(edits, fmt.Sprintf(`{"operation":"merge","target":"/m:a/b[k=1]/c[k=%d]/v","value":1}`, i))
	}
	event, err := new(encoders.Decoder).Decode([]byte(`{"push-change-update":{"datastore-changes":{"edit":[` + strings.Join(edits, ",") + `]}}}`))
	if err != nil {
		t.Fatal(err)
	}
	list, _ := new(Reader).Edits(&event.Root, nil)
	trees, err := Patch(nil, list)
	if err != nil || len(trees[0].Children[0].Children) != 1+entries {
		t.Fatalf("got %v", err)
	}
	p := patcher{cost: maxCost - entries}
	if p.patch(trees, []*Edit{&list[0], &list[1]}, 0, true); !p.stopped {
		t.Error("a patch went on past its bound")
	}
}

func TestAListHasKeysInAllEntriesOrInNone(t *testing.T) {
	m := snmodel.Module{Name: "m"}
	entry := func(key string, keys ...string) snmodel.Node {
		return snmodel.Node{Def: &snmodel.Def{Module: m, Name: "b", Kind: snmodel.List, Keys: keys}, Children: Trees{m.Leaf("k", snmodel.String, key)}}
	}
	joined := Join(Trees{entry("1"), entry("2")}, Trees{entry("1", "k")}, Over)
	if !equal(joined, Trees{entry("2"), entry("1")}) {
		t.Errorf("got %s", encoders.AppendJSONArray(nil, joined))
	}
}

func FuzzTarget(f *testing.F) {
	for text := range targets {
		f.Add(text)
	}
	for _, text := range badTargets {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		segments, _ := parseTarget(text)
		for _, s := range segments {
			if s.name == "" || len(s.names) > 0 && len(s.names) != len(s.values) {
				t.Errorf("%q gave %+v", text, s)
			}
		}
		if !strings.Contains(text, "'") {
			if got, err := parseTarget(fmt.Sprintf("/a[k='%s']", text)); err != nil || got[0].values[0] != text {
				t.Errorf("%q as a key gave %+v, %v", text, got, err)
			}
		}
	})
}

func FuzzEdits(f *testing.F) {
	for _, c := range patches[:len(patches)-1] {
		f.Add(c.untyped, c.held, `{"operation":`+c.edit+`}`)
		f.Add(c.untyped, c.held, `{"operation":`+patches[0].edit+`},{"operation":`+c.edit+`},{"operation":`+patches[1].edit+`}`)
	}
	f.Fuzz(func(t *testing.T, untyped bool, held, edits string) {
		_, _ = patched(t, schemaUnless(untyped), held, edits)
	})
}
