package filter_test

import (
	"errors"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

func datastore() []snmodel.Node {
	entry := func(key, value string) snmodel.Node {
		def := &snmodel.Def{Module: example, Name: "e", Kind: snmodel.List, Keys: []string{"k"}}
		return snmodel.Node{Def: def, Children: []snmodel.Node{leaf("k", key), leaf("v", value), leaf("w", "0")}}
	}
	return []snmodel.Node{example.Container("a", entry("1", "x"), entry("2", "y")), vrrp.Leaf("b", snmodel.String, "y")}
}

func TestSelect(t *testing.T) {
	const all = `{"m:a":{"e":[{"k":"1","v":"x","w":"0"},{"k":"2","v":"y","w":"0"}]},"ietf-vrrp:b":"y"}`
	for text, want := range map[string]string{
		"":                             all,
		"/":                            all,
		"/* | //v":                     all,
		"/m:b":                         `{}`,
		"/a/following-sibling::b":      `{"ietf-vrrp:b":"y"}`,
		"/a/e[v = /b]/w":               `{"m:a":{"e":[{"k":"2","w":"0"}]}}`,
		"//v/text()":                   `{"m:a":{"e":[{"k":"1","v":"x"},{"k":"2","v":"y"}]}}`,
		"/b | /a/e[1]":                 `{"m:a":{"e":[{"k":"1","v":"x","w":"0"}]},"ietf-vrrp:b":"y"}`,
		"<a><e><v>y</v><w/></e></a>":   `{"m:a":{"e":[{"k":"2","v":"y","w":"0"}]}}`,
		`{"m:a":{"e":[{"w":[null]}]}}`: `{"m:a":{"e":[{"k":"1","w":"0"},{"k":"2","w":"0"}]}}`,
	} {
		selected, err := compile(t, text).Select(datastore(), nil)
		if got := string(encoders.AppendJSONValue(nil, new(snmodel.YangPush.Container("data", selected...)))); err != nil || got != want {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

func TestSelectFails(t *testing.T) {
	if _, err := compile(t, "count(/a)").Select(nil, nil); !errors.Is(err, snmodel.InvalidValue) {
		t.Errorf("a number: %v", err)
	}
	for _, text := range []string{"//v", "<a><e><v/></e></a>"} {
		f, _ := filter.Compile(spec(text), filter.Limits{Budget: 5})
		if _, err := f.Select(datastore(), nil); !errors.Is(err, filter.ErrBudget) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestWhatAFilterLooksAt(t *testing.T) {
	for text, want := range map[string][2]bool{
		"":                       {true, false},
		"/a//v":                  {false, true},
		"/a/e[../e/k = 1]":       {false, false},
		"/a/e[v = /b]/v":         {true, true},
		"/a/e/../../*":           {true, false},
		"(//v)[1] | /a/e/w":      {true, false},
		"<a><e><v/></e></a>":     {false, true},
		"<a><e><v/></e></a><b/>": {true, false},
	} {
		if f := compile(t, text); f.MayUse("b") != want[0] || f.EndsIn("v") != want[1] {
			t.Errorf("%s: MayUse is %t, and EndsIn %t", text, f.MayUse("b"), f.EndsIn("v"))
		}
	}
}

func TestSelectionNode(t *testing.T) {
	for text, want := range map[string]string{
		"/m:a":       `{"ietf-yang-push:datastore-xpath-filter":"/m:a"}`,
		`{"m:a":{}}`: `{"ietf-yang-push:datastore-subtree-filter":{"m:a":{}}}`,
	} {
		if got := string(encoders.AppendJSON(nil, new(compile(t, text).SelectionNode()))); got != want {
			t.Errorf("%s: got %s", text, got)
		}
	}
}
