package filter_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

// The modules of the documented event, as far as it uses them.
const (
	alarms = `module ietf-alarms {
  namespace "urn:ietf:params:xml:ns:yang:ietf-alarms"; prefix al;
  identity alarm-type-id;
  notification alarm-notification {
    leaf resource { type string; }
    leaf alarm-type-id { type identityref { base alarm-type-id; } }
    leaf perceived-severity { type enumeration { enum major { value 5; } enum critical; } }
  }
}`
	exampleAlarms = `module example-alarms {
  namespace "urn:example:alarms"; prefix ex;
  import ietf-alarms { prefix al; }
  identity link { base al:alarm-type-id; }
  identity link-down { base link; }
  augment "/al:alarm-notification" { leaf flaps { type uint32; } }
}`
)

func TestDocumentedExamples(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "filters.md"))
	if err != nil {
		t.Fatal(err)
	}
	text := strings.ReplaceAll(string(page), "\r\n", "\n")
	find := func(pattern string) [][]string {
		found := regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
		if found == nil {
			t.Fatalf("the page has nothing like %s", pattern)
		}
		return found
	}
	const block = "\n\n```\\w+\n([^`]+)```"
	set := load(t, alarms, exampleAlarms)
	decoder := encoders.Decoder{Schema: set}
	event, err := decoder.Decode([]byte(find("this event:" + block)[0][1]))
	if err != nil || event.Untyped {
		t.Fatal(err, decoder.Mismatch())
	}
	for _, row := range find("(?m)^\\| `(.+?)` \\| (passes|drops)") {
		if matches(t, compile(t, row[1]), &event.Root, set) != (row[2] == "passes") {
			t.Errorf("it is not true that %s %s", row[1], row[2])
		}
	}
	for _, example := range find("This passes:" + block) {
		if !matches(t, compile(t, example[1]), &event.Root, set) {
			t.Errorf("%s does not pass", example[1])
		}
	}
	for _, example := range find("(?m)^(.+)\n(filter-unsupported: .+)") {
		if _, err := filter.Compile(spec(example[1]), filter.Limits{}); err == nil || err.Error() != example[2] {
			t.Errorf("%s gives %v", example[1], err)
		}
	}
}

// TestNodeSurvivesEncoding reads back what subscription-modified would show of a filter.
func TestNodeSurvivesEncoding(t *testing.T) {
	set := load(t, alarms, exampleAlarms)
	decoder := encoders.Decoder{Schema: set}
	f := compile(t, `<a:alarm-notification xmlns:a="urn:ietf:params:xml:ns:yang:ietf-alarms" xmlns:e="urn:example:alarms">
		<a:alarm-type-id>e:link-down</a:alarm-type-id><e:flaps>7</e:flaps><a:resource/></a:alarm-notification>`)
	node := f.Node(set)
	for _, text := range [][]byte{encoders.AppendXML(nil, &node), encoders.AppendJSON(nil, &node)} {
		for kind, want := range map[string]bool{"link-down": true, "link": false} {
			event, err := decoder.Decode([]byte(
				`{"ietf-alarms:alarm-notification":{"alarm-type-id":"example-alarms:` + kind + `","example-alarms:flaps":7}}`))
			if err != nil {
				t.Fatal(err)
			}
			if got := matches(t, compile(t, string(text)), &event.Root, set); got != want {
				t.Errorf("%s on %s gives %t", text, kind, got)
			}
		}
	}
}

func TestIdentitiesWithoutASchema(t *testing.T) {
	var decoder encoders.Decoder
	event, err := decoder.Decode([]byte(`<n xmlns="urn:vendor:fans" xmlns:f="urn:vendor:fans"><cause>f:stall</cause></n>`))
	if err != nil {
		t.Fatal(err)
	}
	for value, want := range map[string]bool{"f:stall": true, "fans:stall": true, "stall": true, "pumps:stall": false} {
		if got := matches(t, compile(t, "/fans:n/cause = '"+value+"'"), &event.Root, nil); got != want {
			t.Errorf("%s gives %t", value, got)
		}
	}
}
