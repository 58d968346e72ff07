package filter_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

var (
	example = snmodel.Module{Name: "m", Namespace: "urn:example:m"}
	vrrp    = snmodel.Module{Name: "ietf-vrrp", Namespace: "urn:ietf:params:xml:ns:yang:ietf-vrrp"}
)

func leaf(name, value string) snmodel.Node { return example.Leaf(name, snmodel.String, value) }

// spec tells the kinds of filter apart by their first character.
func spec(text string, prefixes ...snmodel.Prefix) snmodel.FilterSpec {
	if strings.IndexAny(strings.TrimLeft(text, "\uFEFF \r\n"), "<{") == 0 {
		return snmodel.FilterSpec{Subtree: text, Prefixes: prefixes}
	}
	return snmodel.FilterSpec{XPath: text, Prefixes: prefixes}
}

func compile(t testing.TB, text string, prefixes ...snmodel.Prefix) *filter.Filter {
	t.Helper()
	f, err := filter.Compile(spec(text, prefixes...), filter.Limits{})
	if err != nil {
		t.Fatalf("%.200s: %v", text, err)
	}
	return f
}

func matches(t testing.TB, f *filter.Filter, event *snmodel.Node, set *schema.Set) bool {
	t.Helper()
	matched, err := f.Match(event, set)
	if err != nil {
		t.Fatalf("%+v: %v", f.Spec(), err)
	}
	return matched
}

func load(t *testing.T, texts ...string) *schema.Set {
	t.Helper()
	var sources []schema.Source
	for _, text := range texts {
		sources = append(sources, schema.Source{Name: "test.yang", Text: text})
	}
	set, problems := schema.Load(sources)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	return set
}

func TestNoFilterPassesEverything(t *testing.T) {
	event := example.Notification("n")
	if f := compile(t, ""); f != nil || !matches(t, f, &event, nil) || !f.Spec().IsZero() || f.Node().Def != nil {
		t.Errorf("the zero spec gives %+v", f)
	}
}

func TestSpellings(t *testing.T) {
	event := func(reason string) snmodel.Node {
		return vrrp.Notification("vrrp-protocol-error-event", vrrp.IdentityLeaf("protocol-error-reason", vrrp, reason))
	}
	wanted, unwanted := event("checksum-error"), event("version-error")
	const body = `<vrrp-protocol-error-event><protocol-error-reason>checksum-error</protocol-error-reason></vrrp-protocol-error-event>`
	for _, text := range []string{
		// As in RFC 8640 appendix A.4 and RFC 8650 appendix A.3.
		"\n /vrrp-protocol-error-event[\n vrrp:protocol-error-reason=\"vrrp:checksum-error\"]\n",
		"/ietf-vrrp:vrrp-protocol-error-event[\n protocol-error-reason='checksum-error']/",
		`{"/ietf-vrrp:vrrp-protocol-error-event": {"protocol-error-reason": "checksum-error"}}`,

		"\uFEFF/vrrp:*/protocol-error-reason = 'ietf-vrrp:checksum-error'\r\n",
		`{"ietf-subscribed-notifications:stream-subtree-filter": {"vrrp-protocol-error-event": {"protocol-error-reason": "checksum-error"}}}`,
		"\uFEFF<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>\r\n<!-- é -->\r\n" + body + "\r\n",
		`<other/>` + body,
		`<filter xmlns="urn:ietf:params:xml:ns:netconf:base:1.0" type="subtree">` + body + `</filter>`,
		`<nc:filter xmlns:nc="urn:ietf:params:xml:ns:netconf:notification:1.0" nc:type="subtree">` + body + `</nc:filter>`,
		`<stream-subtree-filter xmlns="` + snmodel.SubscribedNotifications.Namespace + `">` +
			strings.NewReplacer("</", "</vrrp:", "<", "<vrrp:").Replace(body) + `</stream-subtree-filter>`,
	} {
		f := compile(t, text, snmodel.Prefix{Name: "vrrp", Namespace: vrrp.Namespace})
		again, err := filter.Compile(f.Spec(), filter.Limits{})
		if err != nil {
			t.Fatal(err)
		}
		for _, f := range []*filter.Filter{f, again} {
			if !matches(t, f, &wanted, nil) || matches(t, f, &unwanted, nil) {
				t.Errorf("%q does not tell the events apart", text)
			}
		}
	}
}

func TestRFC5277Section5(t *testing.T) {
	event := func(class, card, name, value string) snmodel.Node {
		return example.Notification("event", leaf("class", class), example.Container("entity", leaf("card", card)), leaf(name, value))
	}
	events := []snmodel.Node{
		event("fault", "e0", "severity", "major"),
		event("fault", "e2", "severity", "critical"),
		event("fault", "a1", "severity", "minor"),
		event("state", "e0", "state", "up"),
	}
	alternatives := func(inner ...string) string {
		const open = `<event xmlns="urn:example:m">`
		return open + strings.Join(inner, "</event>"+open) + "</event>"
	}
	const fault = "<class>fault</class>"
	for text, want := range map[string][]int{
		alternatives(fault+"<severity>critical</severity>", fault+"<severity>major</severity>", fault+"<severity>minor</severity>"): {0, 1, 2},
		alternatives("<class>state</class>", "<class>config</class>", fault+"<entity><card>e0</card></entity>"):                     {0, 3},
		"/ex:event[ex:class='fault' and (ex:severity='minor' or ex:severity='major' or ex:severity='critical')]":                    {0, 1, 2},
		"/ex:event[\n(ex:class='state' or ex:class='config') or ((ex:class='fault' and ex:entity/ex:card='e0'))]":                   {0, 3},
	} {
		f := compile(t, text, snmodel.Prefix{Name: "ex", Namespace: example.Namespace})
		var got []int
		for i := range events {
			if matches(t, f, &events[i], nil) {
				got = append(got, i)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s passes %v, want %v", text, got, want)
		}
	}
}

const exampleModule = `module m { namespace "urn:example:m"; prefix m; }`

func TestModulesKnownByOneSpelling(t *testing.T) {
	set := load(t, exampleModule)
	byName, byNamespace := snmodel.Module{Name: "m"}.Notification("n"), snmodel.Module{Namespace: example.Namespace}.Notification("n")
	guessed := snmodel.Module{Name: "guess", Namespace: example.Namespace}.Notification("n")
	for text, event := range map[string]*snmodel.Node{
		"/m:*": &guessed,
		"/x:n": &byName, `<n xmlns="urn:example:m"/>`: &byName, "/m:n": &byNamespace, `{"m:n":{}}`: &byNamespace,
	} {
		f := compile(t, text, snmodel.Prefix{Name: "x", Namespace: example.Namespace})
		if !matches(t, f, event, set) || matches(t, f, event, nil) {
			t.Errorf("%s must match with the schema, and only with it", text)
		}
	}
}

func TestABindingWinsOverAModuleName(t *testing.T) {
	f := compile(t, "/m:n[id='m:i']", snmodel.Prefix{Name: "m", Namespace: vrrp.Namespace})
	for _, c := range []struct {
		node, identity snmodel.Module
		want           bool
	}{{vrrp, vrrp, true}, {example, vrrp, false}, {vrrp, example, false}} {
		event := c.node.Notification("n", c.node.IdentityLeaf("id", c.identity, "i"))
		if got := matches(t, f, &event, nil); got != c.want {
			t.Errorf("%+v gives %t", c, got)
		}
	}
}

func TestXPathNode(t *testing.T) {
	x := snmodel.Prefix{Name: "x", Namespace: example.Namespace}
	f := compile(t, "/x:n[v:a='v:i' and contains(b, 'v:j')][derived-from(c, 'x:k')] | /later:n",
		x, snmodel.Prefix{Name: "v", Namespace: vrrp.Namespace}, snmodel.Prefix{Name: "unused", Namespace: "urn:unused"})
	for _, c := range []struct {
		set   *schema.Set
		first snmodel.Prefix
		text  string
	}{
		{nil, x, "/x:n[ietf-vrrp:a='ietf-vrrp:i' and contains(b, 'v:j')][derived-from(c, 'x:k')] | /later:n"},
		{load(t, exampleModule), snmodel.Prefix(example), "/m:n[ietf-vrrp:a='ietf-vrrp:i' and contains(b, 'v:j')][derived-from(c, 'm:k')] | /later:n"},
	} {
		want := snmodel.SubscribedNotifications.Leaf("stream-xpath-filter", snmodel.XPath, c.text)
		want.Extra = &snmodel.Extra{Prefixes: []snmodel.Prefix{c.first, snmodel.Prefix(vrrp)}}
		if got := f.Node(c.set); !got.Equal(&want) || f.XPath(c.set) != c.text {
			t.Errorf("got %s with %v, want %s with %v", got.Value, got.Extra, c.text, want.Extra)
		}
	}
}

func TestSubtreeNode(t *testing.T) {
	set := load(t, exampleModule)
	identity := leaf("id", "m:i")
	identity.Extra = &snmodel.Extra{Prefixes: []snmodel.Prefix{snmodel.Prefix(example)}}
	first, second := example.Container("n", identity), example.Container("n", example.Container("any"))
	first.Kind, second.Kind = snmodel.List, snmodel.List
	want := snmodel.SubscribedNotifications.Container("stream-subtree-filter", first, second, example.Container("o"))
	want.Kind = snmodel.Anydata

	f := compile(t, `<x:n><x:id>x:i</x:id></x:n><x:o/><x:n><x:any/></x:n>`, snmodel.Prefix{Name: "x", Namespace: example.Namespace})
	if got := f.Node(set); !got.Equal(&want) || f.XPath() != "" {
		t.Errorf("from XML: %+v", got)
	}
	if got := compile(t, `{"m:n":[{"id":"m:i"},{"any":{}}],"m:o":{}}`).Node(set); !got.Equal(&want) {
		t.Errorf("from JSON: %+v", got)
	}
}

func TestMistakes(t *testing.T) {
	for _, c := range []struct{ text, message, hint string }{
		{" ", "expected a path", "line 1, column 2, at the end"},
		{"/m:n[a='v'", `expected "]", found the end`, "line 1, column 11, at the end"},
		{"/m:n[\n  é = 'v]", "no closing '", `line 2, column 7, at "'v]"`},
		{"/m:n[a == 1]", `write "="`, `column 8, at "== 1]"`},
		{"a && b", `write "and"`, "column 3"},
		{"/m:n b", "expected an operator", `column 6, at "b"`},
		{"/m:n//", "expected a name", "at the end"},
		{"/m:/n", "must follow the prefix", "column 3"},
		{"/m:n[a = $v]", "no variables", `column 10, at "$v]"`},
		{"/m:n[ends-with(a, 'x')]", `no function "ends-with"`, "column 6"},
		{"/m:n/count(a)", "cannot be a step", "column 6"},
		{"sibling::a", `no axis "sibling"`, "column 1"},
		{"not(a, b)", "takes 1 argument, not 2", "column 1"},
		{"substring(a)", "takes 2 or 3 arguments, not 1", "column 1"},
		{"concat(a,)", "expected a path", "column 10"},
		{"count('a')", "must be a node-set, not a string", "column 7"},
		{"a | 1", "must be a node-set, not a number", "column 5"},
		{"true()/a", "must be a node-set, not a boolean", "column 1"},
		{"'a'[1]", "must be a node-set", "column 1"},
		{"re-match(a, '[x')", "cannot use its pattern", `column 13, at "'[x')"`},
		{`re-match(a, '\w{900}\w{900}')`, "too large", "column 13"},
		{`re-match(a, '` + strings.Repeat(`\W`, 20000) + `')`, "too large", "column 13"},
		{"re-match(a, 'x{1001}')", "invalid repeat count", "column 13"},
		{"concat(a)", "takes 2 or more arguments, not 1", "column 1"},
		{"a || b", `write "or"`, "column 3"},
		{"a ; b", "no meaning", "column 3"},
		{"derived-from(a, 'x y')", "not the name of an identity", "column 17"},
		{"a = '\x1b[2J'", "U+001B", `column 6, at "\x1b[2J'"`},
		{"a = '\xe9'", "not UTF-8", "column 6"},
		{strings.Repeat("(", 5000), "more than 64 levels", "column 65"},
		{strings.Repeat("a[", 5000), "more than 64 levels", "column 129"},
		{strings.Repeat("1=", 5000) + "1", "more than 64 levels", "column 131"},
		{strings.Repeat("a", 64<<10+1), "the limit is 65536", "column 65537"},

		{"<a>\n  <b>\n</a>", "</a> closes <b>", `line 3, column 1, at "</a>"`},
		{"<a>\n <b>", "<b> is never closed", "line 2, column 2"},
		{"<a/></a>", "closes no element", "column 5"},
		{"<a b=c/>", "malformed", "column 1"},
		{"<a>&e;</a>", "malformed", "column 4"},
		{`<!DOCTYPE a [<!ENTITY e "x">]><a/>`, "DOCTYPE", "column 1"},
		{"<a>x<b/></a>", "both text and elements", "column 4"},
		{"<a/>x", "text outside", "column 5"},
		{"<filter>/m:n</filter>", "text outside", "column 9"},
		{"<filter/><a/>", "nothing can follow", "column 10"},
		{`<filter type="xpath" select="/a"/>`, `the type "xpath"`, "column 1"},
		{`<a b="1" b="2"/>`, "given twice", "column 1"},
		{"<!-- -->", "no element", "at the end"},
		{strings.Repeat("<a>", 5000), "more than 64 levels", "column 193"},

		{"{\"a\": {\n \"b\" 1}}", "malformed", `line 2, column 6, at "1}}"`},
		{`{"a": {}`, "malformed", "at the end"},
		{`{"a": {}} x`, "malformed", "column 11"},
		{`{"a": {"b/c": 1}}`, "not a name", `column 8, at "\"b/c\": 1}}"`},
		{`{"stream-subtree-filter": 1}`, "must be an object", "column 27"},
		{`{"stream-subtree-filter": {}, "a": {}}`, "nothing can follow", "column 31"},
		{`{"a": [[1]]}`, "no array or object here", "column 8"},
		{`{"a": "\u0000"}`, "U+0000", "column 7"},
		{`{"a": {"@b": {"m:c": 1}}}`, `no value of "b"`, "column 8"},
		{strings.Repeat(`{"a":`, 65) + "1" + strings.Repeat("}", 65), "more than 64 levels", "column 322"},
	} {
		f, err := filter.Compile(spec(c.text), filter.Limits{})
		refusal, ok := errors.AsType[*snmodel.Error](err)
		if f != nil || !ok || refusal.Reason != snmodel.FilterUnsupported ||
			!strings.Contains(refusal.Message, c.message) || !strings.Contains(refusal.FilterHint+",", strings.TrimSuffix(c.hint, ",")+",") {
			t.Errorf("%.60q: got %v, want %q and %q", c.text, err, c.message, c.hint)
		}
	}
	for _, s := range []snmodel.FilterSpec{
		{XPath: "/a", Subtree: "<a/>"},
		{Subtree: "/m:n"},
		{XPath: "/a", Prefixes: []snmodel.Prefix{{Name: "p", Namespace: strings.Repeat("n", 1<<20)}}},
	} {
		if _, err := filter.Compile(s, filter.Limits{}); !errors.Is(err, snmodel.FilterUnsupported) {
			t.Errorf("%.60v: got %v", s, err)
		}
	}
}
