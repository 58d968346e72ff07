package paths

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

func elements(text string) *gnmipb.Path {
	return &gnmipb.Path{Element: strings.Split(text, "/")} //nolint:staticcheck // the shortest way to write a path
}

func TestParse(t *testing.T) {
	named := func(names ...string) *gnmipb.Path {
		p := new(gnmipb.Path)
		for _, name := range names {
			p.Elem = append(p.Elem, &gnmipb.PathElem{Name: name})
		}
		return p
	}
	both := elements("ignored")
	both.Elem = named("a").Elem
	for _, c := range []struct {
		prefix, path *gnmipb.Path
		copies       int
		want         string
		tag          snmodel.Tag
	}{
		{want: "/"},
		{path: named(""), want: "/"},
		{path: both, want: "/a"},
		{prefix: named("m:a"), path: elements("b[y=2][x=1]/*:c"), want: "/m:a/b[x=1][y=2]/c"},
		{path: named("...", "...", "a", "..."), want: "/.../a"},
		{prefix: &gnmipb.Path{Origin: "m"}, path: &gnmipb.Path{Origin: "m"}, want: "m:/*"},

		{prefix: &gnmipb.Path{Origin: "m"}, path: &gnmipb.Path{Origin: "n"}, tag: snmodel.InvalidValue, want: "give only one"},
		{path: &gnmipb.Path{Target: "r1"}, tag: snmodel.InvalidValue, want: "put the target in the prefix"},
		{path: named("m:", "a"), tag: snmodel.InvalidValue, want: "write /module:name"},
		{path: named("m:..."), tag: snmodel.InvalidValue, want: "takes no module"},
		{path: elements("a[x"), tag: snmodel.InvalidValue, want: "name[key=value]"},
		{path: named("a[x=1]"), tag: snmodel.InvalidValue, want: "a name of its own"},
		{path: named("a/b"), tag: snmodel.InvalidValue, want: "a name of its own"},
		{path: named(slices.Repeat([]string{"a"}, MaxDepth+1)...), tag: snmodel.InvalidValue, want: "more than 64 elements"},
		{path: named("...", "a"), copies: MaxFloating, tag: snmodel.TooBig, want: "spell the paths out"},
		{prefix: named(strings.Repeat("a", 1024)), copies: 200, tag: snmodel.TooBig, want: "bytes"},
	} {
		got, err := Parse(c.prefix, slices.Repeat([]*gnmipb.Path{c.path}, 1+c.copies))
		if c.tag == "" && (err != nil || got[0].String() != c.want) || c.tag != "" && (!errors.Is(err, c.tag) || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%.80v and %.80v: got %.80v, %v; want %s", c.prefix, c.path, got, err, c.want)
		}
	}
}

func TestParseTarget(t *testing.T) {
	for _, want := range []Target{{}, {Text: "r1", Device: "r1"}, {Text: "*", Wildcard: true}, {Text: "*@s", Wildcard: true, Stream: "s"}, {Text: "r1@s", Device: "r1", Stream: "s"}} {
		if got, err := ParseTarget(want.Text); got != want || err != nil {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
	for _, text := range []string{"@s", "r1@", "r*", "r1@*", "a@b@c", "a\n", strings.Repeat("a", 256)} {
		if _, err := ParseTarget(text); !errors.Is(err, snmodel.InvalidValue) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

// chain returns a tree with one node at each depth. Each letter picks a name, a module and a key.
func chain(letters []byte) []snmodel.Node {
	if len(letters) == 0 {
		return nil
	}
	c := letters[0]
	m := snmodel.Module{Name: string('m' + c>>1&1)}
	return []snmodel.Node{{
		Def:      &snmodel.Def{Module: m, Name: string('a' + c&1), Kind: snmodel.List, Keys: []string{"k"}},
		Children: append([]snmodel.Node{m.Leaf("k", snmodel.String, string('0'+c>>2&1))}, chain(letters[1:])...),
	}}
}

// backtrack reports, in the obvious way, whether elems match a start of nodes.
func backtrack(elems []elem, nodes []*snmodel.Node) bool {
	switch {
	case len(elems) == 0:
		return true
	case len(nodes) == 0:
		return false
	case elems[0].name == "...":
		return backtrack(elems[1:], nodes) || backtrack(elems, nodes[1:])
	}
	e, n := elems[0], nodes[0]
	for _, k := range e.keys {
		if k.value != "*" && (unqualified(k.name) != "k" || k.value != n.Children[0].Value) {
			return false
		}
	}
	return (e.name == "*" || e.name == n.Name) && (e.module == "" || e.module == n.Module.Name) && backtrack(elems[1:], nodes[1:])
}

// checkMatch compares the automaton for space-separated paths with backtrack, at each depth.
func checkMatch(t *testing.T, text string, letters []byte) (matched bool) {
	var given []*gnmipb.Path
	for path := range strings.FieldsSeq(text) {
		given = append(given, elements(path))
	}
	parsed, err := Parse(nil, given)
	if err != nil {
		return false
	}
	var m Matcher
	var nodes []*snmodel.Node
	set := NewSet(parsed...)
	c := m.Start(set, nil)
	for rest := chain(letters[:min(len(letters), 10)]); len(rest) > 0; rest = rest[0].Children[1:] {
		m.Step(c, &rest[0].Children[0]) // a sibling leaves no trace
		nodes, c = append(nodes, &rest[0]), m.Step(c, &rest[0])
		if want := slices.ContainsFunc(parsed, func(p Path) bool { return backtrack(p.elems, nodes) }); c.Whole() != want {
			t.Fatalf("%q on %v at depth %d: got %t", text, letters, len(nodes), c.Whole())
		}
		if states := int(c.to - c.from); states > len(set.states) {
			t.Fatalf("%q has %d states of %d", text, states, len(set.states))
		}
	}
	if guards := set.Guards(); c.Whole() && guards != nil && !slices.ContainsFunc(guards, func(g filter.Guard) bool {
		return slices.Contains(g.Probe.AppendKeys(nil, nodes[0]), g.Key)
	}) {
		t.Fatalf("%q takes in %v, and none of its guards holds", text, letters)
	}
	return c.Whole()
}

func FuzzMatch(f *testing.F) {
	f.Add(".../a/.../m:b[k=1] */n:a", []byte{0, 2, 0, 5})
	f.Add(`a[k=*]/*/... b[x=\]]`, []byte{4, 1, 1})
	f.Fuzz(func(t *testing.T, text string, letters []byte) { checkMatch(t, text, letters) })
}

func TestMatchAgreesWithBacktracking(t *testing.T) {
	words := []string{"a/", "b/", "m:a/", "n:b/", "*/", "n:*/", ".../", ".../", "a[k=0]/", "*[k=1]/", "b[k=*]/", "a "}
	r, matches := rand.New(rand.NewPCG(3, 4)), 0
	const rounds = 5000
	for range rounds {
		var text string
		for range 1 + r.IntN(10) {
			text += words[r.IntN(len(words))]
		}
		letters := make([]byte, 1+r.IntN(10))
		for i := range letters {
			letters[i] = byte(r.IntN(8))
		}
		if checkMatch(t, text, letters) {
			matches++
		}
	}
	if matches < rounds/10 || matches > rounds*9/10 {
		t.Errorf("%d of %d matched, which tests little", matches, rounds)
	}
}

func TestAKeyThatNamesAnIdentityPassesItsGuard(t *testing.T) {
	m := snmodel.Module{Name: "m", Namespace: "urn:m"}
	root := snmodel.Node{
		Def:      &snmodel.Def{Module: m, Name: "a", Kind: snmodel.List, Keys: []string{"k"}},
		Children: []snmodel.Node{m.IdentityLeaf("k", m, "x")},
	}
	for path, want := range map[string]bool{"a[k=x]": true, "a[k=m:x]": true, "a[k=y]": false, "b": false} {
		parsed, _ := Parse(nil, []*gnmipb.Path{elements(path)})
		if holds := slices.ContainsFunc(NewSet(parsed...).Guards(), func(g filter.Guard) bool {
			return slices.Contains(g.Probe.AppendKeys(nil, &root), g.Key)
		}); holds != want {
			t.Errorf("a guard of %s holds: %v", path, holds)
		}
	}
}

// Backtracking would try some 10^40 ways.
func TestWildcardsDoNotBlowUp(t *testing.T) {
	parsed, err := Parse(nil, []*gnmipb.Path{elements(strings.Repeat(".../a/", 31) + "b")})
	if err != nil {
		t.Fatal(err)
	}
	var m Matcher
	if kept := m.Prune(m.Start(NewSet(parsed...), nil), chain(make([]byte, 256))); kept != nil || len(m.stack) > 256*MaxDepth {
		t.Errorf("kept %d nodes, with %d states", len(kept), len(m.stack))
	}
}
